"""For a stock Dask worker, to have its kernels warm before it joins: `dask worker ADDRESS --preload closebell.dask`."""

from workers.process import warm_up


def dask_setup(worker: object) -> None:
    warm_up()
