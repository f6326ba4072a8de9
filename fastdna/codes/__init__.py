"""The codes of Cai, Chee, Gabrys, Kiah and Nguyen, one module a construction."""
