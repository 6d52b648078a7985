"""Each group's standard form and schedule, joined to its parent's and its children's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Floats, Ints, sorted_distinct
from bqdask.bq.layout import Layout
from bqdask.patience import pause
from bqdask.plan.draft import Draft, Shape
from bqdask.plan.form import ORIGIN_SLOTS, Form, Standard
from bqdask.plan.varying import Varying
from bqdask.symbolic.schedule import Schedule, schedule

# A group of no more nodes keeps all their data, which saves laying it out in every pass.
FEW_NODES = 16


class Program(NamedTuple):
    """All that the kernels need to work on any of a group's nodes."""

    layout: Layout
    standard: Standard
    patches: Floats  # (variant or 1, patch) but for the slots of the node's origins


def compile_programs(draft: Draft) -> list[Program]:
    """Children come first: their terms decide the parent's inbox."""
    groups, shapes = draft.arrangement.groups, draft.shapes
    known: dict[tuple[Any, ...], Schedule] = {}
    waiting: dict[int, list[tuple[int, Schedule]]] = {}  # for their parent
    programs: dict[int, Program] = {}
    forms: dict[int, Form] = {}
    for number in reversed(range(len(groups))):
        pause()
        structure, children = shapes[number].structure, waiting.pop(number, [])
        size, keys = max(len(structure.active), 1), []
        for child, found in children:
            ends = [structure.port[shapes[child].parent_port].take(end, axis=1) for end in found.term_ends]
            keys.append(np.minimum(*ends) * size + np.maximum(*ends))
        form = shapes[number].standard.form
        products = form.product.min(axis=1) * size + form.product.max(axis=1)
        inbox = sorted_distinct(np.concatenate([products, *map(np.ravel, keys)]))
        forms[number] = form._replace(product=np.column_stack([form.product, inbox.searchsorted(products)]))
        for (child, found), key in zip(children, keys, strict=True):
            programs[child] = _program(
                shapes[child], forms[child], found, inbox.searchsorted(key), len(groups[child].nodes)
            )
        if (identity := (id(draft.outlines[number]), inbox.tobytes())) not in known:
            known[identity] = schedule(structure, draft.outlines[number], np.array(divmod(inbox, size)))
        waiting.setdefault(groups[number].parent, []).append((number, known[identity]))

    ((root, found),) = waiting[-1]
    programs[root] = _program(shapes[root], forms[root], found, _NONE[None], 1)
    return [programs[number] for number in range(len(groups))]


def _program(shape: Shape, form: Form, found: Schedule, parent_inbox: Ints, nodes: int) -> Program:
    standard = shape.standard._replace(form=form)
    data = Varying.join([standard.values.take(found.entry_order), standard.vectors])
    is_whole = nodes <= FEW_NODES or len(data.slots) == len(data.base)
    patches = data.table() if is_whole else data.values
    own_slots = form.probability + np.arange(ORIGIN_SLOTS * form.origins)
    layout = Layout(
        **found.fields,
        length=standard.size + form.bounds,
        parent_port=shape.parent_port,
        term_entries=parent_inbox.shape[1],
        parent_inbox=parent_inbox.astype(np.int32),
        template_size=len(data.base) + len(own_slots),
        template=np.zeros(0) if is_whole else np.append(data.base, 0.0 * own_slots),
        patch_size=patches.shape[1] + len(own_slots),
        patch_slots=_NONE if is_whole else np.concatenate([data.slots, own_slots]),
    )
    nothing = Varying(np.zeros(0))
    return Program(layout, standard._replace(values=nothing, vectors=nothing, row=_NONE, column=_NONE), patches)


_NONE = np.zeros(0, np.int64)
