import platform
from concurrent.futures import ThreadPoolExecutor

import pytest

from fastdna.kernels.call_stack import call_with_stack_room

CALLS = 200


def test_arguments_results_and_errors_pass_through():
    assert call_with_stack_room(dict, [("a", 1)], function=2) == {"a": 1, "function": 2}
    with pytest.raises(ZeroDivisionError):
        call_with_stack_room(divmod, 1, 0)


@pytest.mark.skipif(platform.system() != "Linux", reason="counts the page faults of one thread")
def test_calls_at_any_depth_need_no_fresh_memory():
    import resource

    def leaf():
        pass

    def descend(depth):
        for _ in range(CALLS):
            leaf()
        if depth:
            descend(depth - 1)

    def page_faults():
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        descend(600)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    with ThreadPoolExecutor(1) as thread:  # whose stack has no room yet, unlike that of a test
        assert thread.submit(call_with_stack_room, page_faults).result() < CALLS
