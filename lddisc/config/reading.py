"""What a config says about how its data files are read."""

from itertools import chain

from lddisc import readers
from lddisc.config.completion import has_conditions, seeks_kinds
from lddisc.config.schema import Config
from lddisc.config.values import Names, by_type


def read_options(config: Config) -> readers.ReadOptions:
    others = {"path", "replayed", "individuals", "conditions", "groups"}
    options = config.data.model_dump(exclude=others) if config.data else {}
    if seeks_kinds(config):
        options["types"] = None
    parameters, mass = config.dynamics.parameters, config.dynamics.mass
    typed = {name: value for name, value in parameters.items() if isinstance(value, dict)}
    names = Names({name: value for name, value in parameters.items() if name not in typed}, (), 0)
    # The file has not been read yet, so the types are those that the mass is given for.
    types = list(mass if isinstance(mass, dict) else typed.get(str(mass), ()))
    if types:
        own = Names(parameters, list(dict.fromkeys(chain(types, *typed.values()))), 0)
        entries = zip(types, by_type(mass, "dynamics.mass", types), strict=True)
        mass = {name: own.number(*entry, on) for on, (name, entry) in enumerate(entries)}
    elif mass is not None:
        mass = names.number(mass, "dynamics.mass")
    if (box := options.get("box")) is not None:
        options["box"] = (
            [names.number(x, "data.box") for x in box]
            if isinstance(box, list)
            else names.number(box, "data.box")
        )
    return readers.ReadOptions(
        d=config.dynamics.d,
        mass=mass,
        is_first_order=config.dynamics.order == 1,
        by_folder=has_conditions(config),
        **options,
    )
