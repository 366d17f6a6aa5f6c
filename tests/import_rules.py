"""Adds to import-linter the rule that no module may import itself by way of others."""

import graphlib

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class NoCycles(Contract):
    """This forbids every cycle of imports, also inside functions and under TYPE_CHECKING.

    The built-in `acyclic_siblings` would miss a cycle through a package's own `__init__.py`.
    """

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        """Look for one cycle."""
        importers = {name: graph.find_modules_that_directly_import(name) for name in graph.modules}
        try:
            graphlib.TopologicalSorter(importers).prepare()
        except graphlib.CycleError as error:
            return ContractCheck(kept=False, metadata={"cycle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check: ContractCheck) -> None:
        """Print the cycle, in which each module imports the next."""
        output.print_error(" -> ".join(check.metadata["cycle"]))
