# From the root of a clone: docker build -f .ci/Dockerfile -t fastdna .
FROM python:3.12-slim

# Nextflow watches its tasks with ps.
RUN apt-get update && apt-get install -y --no-install-recommends procps && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md LICENSE /src/
COPY docs/format.md /src/docs/
COPY fastdna /src/fastdna
RUN pip install --no-cache-dir "/src[dask,xlsx]" && rm -r /src

# Without --cpu, the kernels would serve only the model of CPU that built the image.
ENV NUMBA_CACHE_DIR=/opt/fastdna-kernels
RUN if [ "$(uname -m)" = x86_64 ]; then families="x86-64-v3 x86-64-v4"; else families=armv8-a; fi \
    && for family in $families; do fastdna compile --cpu "$family" || exit 1; done \
    && chmod -R a+rX "$NUMBA_CACHE_DIR"

CMD ["fastdna", "--help"]
