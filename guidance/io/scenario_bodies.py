"""The tables of a scenario that say who flies, and from where to where."""

from pathlib import Path

from dynamics.errors import InputError, check_choice, check_flag
from dynamics.formations import LISTS, SHAPES
from dynamics.formations.base import Formation
from dynamics.orbits import Orbit
from dynamics.spacecraft import Spacecraft
from guidance.io.state_csv import read_state_csv
from guidance.io.tables import Table, build, check_keys, parameters, split


def read_formation(table: Table, folder: Path) -> Formation:
    forms = [key for key in (*LISTS, "shape", "file") if key in table]
    if len(forms) != 1:
        makers = (*LISTS.values(), *SHAPES.values())
        check_keys(
            table, [*LISTS, "shape", "file", *(key for f in makers for key in parameters(f))]
        )
        remedy = f"give exactly one of {', '.join(LISTS)}, shape and file"
        raise InputError(" and ".join(forms) or "rtn", None, remedy)
    if "shape" in table:
        return build(SHAPES[check_choice("shape", table.pop("shape"), SHAPES)], table)
    if "file" in table:
        check_keys(table, ["file"])
        if not isinstance(table["file"], str):
            raise InputError("file", table["file"], "give a path in quotes")
        return read_state_csv(folder / table["file"])
    return build(LISTS[forms[0]], table)


def read_chief(table: Table) -> tuple[Orbit, Table, bool]:
    """Return the orbit, the chief's own spacecraft keys, and whether it is virtual."""
    check_keys(table, [*parameters(Orbit), "eci", "virtual", *parameters(Spacecraft)])
    physical = split(table, parameters(Spacecraft))
    virtual = check_flag("virtual", table.pop("virtual", False))
    if "eci" not in table:
        return build(Orbit, table), physical, virtual
    if len(table) > 1:
        raise InputError("eci", None, "give the orbit one way only: eci, or elements")
    return Orbit.from_eci(table["eci"]), physical, virtual


def read_spacecraft(table: Table, count: int) -> list[Spacecraft]:
    """Return a spacecraft for each deputy. A key holds one value, or a list with one each."""
    check_keys(table, parameters(Spacecraft))
    lists = {key: value for key, value in table.items() if isinstance(value, list)}
    for key, values in lists.items():
        if len(values) != count:
            remedy = f"there are {len(values)} entries for {count} deputies; give one, or one each"
            raise InputError(key, values, remedy)
    if not lists:
        return [build(Spacecraft, table)] * count
    crafts = []
    for row in range(count):
        try:
            crafts.append(build(Spacecraft, table | {key: lists[key][row] for key in lists}))
        except InputError as error:
            field = f"{error.field}[{row}]" if error.field in lists else error.field
            raise InputError(field, error.value, error.remedy) from None
    return crafts
