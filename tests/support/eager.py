"""Running a sampler's tasks as they are added, which spares long statistical tests Dask's overhead."""

from dnrm.engine.graph import Graph, Placement


class EagerGraph(Graph):
    def __init__(self):
        super().__init__(Placement([range(1)]))

    def _add_at(self, worker, function, *args):
        return function(*args)
