"""The variables, constraints and objectives of a Pyomo model, with their names."""

from collections.abc import Hashable, Iterable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from bqdask.errors import ModelError
from bqdask.extras import require

Model = Any  # Pyomo is optional, so its types cannot be named here
Variable = Any

# Components that put no condition on the variables, or none but what their own constraints say.
_HARMLESS = "Block", "Expression", "ExternalFunction", "Param", "RangeSet", "Set", "Suffix"


@cache
def pyomo(module: str = "core") -> ModuleType:
    return require(f"pyomo.{module}", "pyomo")


class Parts(NamedTuple):
    """Each is in order of declaration."""

    variables: list[Variable]  # also those of deactivated blocks, which an active constraint may use
    constraints: list[Any]  # the active ones
    objectives: list[Any]  # the active ones
    names: dict[int, str]  # of the variables and constraints, by identity


class Lister:
    """Lists the parts of many models. It remembers names, which Pyomo is slower to spell than to read a row."""

    def __init__(self) -> None:
        self._spelled: dict[Hashable, list[str]] = {}
        core = pyomo()
        self._known = {core.Var, core.Constraint, core.Objective, pyomo("network").Port}
        self._known.update(getattr(core, kind) for kind in _HARMLESS)

    def parts(self, model: Model, place: str) -> Parts:
        """Raises ModelError if it is no concrete model, or has an active component that no LP can hold."""
        core = pyomo()
        if not isinstance(model, core.base.block.BlockData):
            raise ModelError(f"{place}: a Pyomo ConcreteModel must be returned, not a {type(model).__name__}")
        if not model.is_constructed():
            raise ModelError(f"{place}: the model is abstract; return model.create_instance(data)")
        names: dict[int, str] = {}
        order = core.SortComponents
        variables = self._members(model.component_objects(core.Var), order.UNSORTED, names)
        constraints, objectives = [], {}
        for block in model.block_data_objects(active=True):
            kinds = block.collect_ctypes(descend_into=False)
            for kind in kinds - self._known:
                _refuse_active(block, kind, place)
            if core.Constraint in kinds:
                constraints += block.component_map(core.Constraint, active=True).values()
            if core.Objective in kinds:
                for objective in block.component_map(core.Objective, active=True).values():
                    objectives.update({id(one): one for one in objective.values() if one.active})
        active = [one for one in self._members(constraints, order.ORDERED_INDICES, names) if one.active]
        return Parts(variables, active, list(objectives.values()), names)

    def _members(self, components: Iterable[Any], order: Any, names: dict[int, str]) -> list[Any]:
        """Each once, though References may repeat it. Adds their names to `names`."""
        found: dict[int, Any] = {}
        for component in components:
            if not component.is_indexed():
                if len(component):
                    member = component[None]
                    found[id(member)], names[id(member)] = member, self._names(component, (None,))[0]
                continue
            indices = tuple(component.keys(order))
            members = list(map(component.__getitem__, indices))
            identities = list(map(id, members))
            found.update(zip(identities, members, strict=True))
            spelled = [one.name for one in members] if component.is_reference() else self._names(component, indices)
            names.update(zip(identities, spelled, strict=True))
        return list(found.values())

    def _names(self, component: Any, indices: tuple[Any, ...]) -> list[str]:
        key = component.name, component.is_indexed(), indices, repr(indices)  # 1 equals 1.0, but has another name
        if key not in self._spelled:
            self._spelled[key] = [component[index].name for index in indices]
        return self._spelled[key]


def _refuse_active(block: Any, kind: type, place: str) -> None:
    if issubclass(kind, pyomo().base.component.ActiveComponent):
        for component in block.component_data_objects(kind, active=True, descend_into=False):
            raise ModelError(
                f"{place}: {component.name} is an active {kind.__name__}, which a linear program cannot hold; "
                "deactivate it, or have Pyomo transform it into constraints"
            )
