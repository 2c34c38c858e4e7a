"""`riccati` and `cost`."""

from typing import Annotated

from typer import Option

import lainiotis
from lainiotis_cli.options import Json, ModelFile, Plot
from lainiotis_cli.terminal import print_json, progress


def riccati(
    model: ModelFile,
    method: Annotated[str, Option(help="Such as doubling, chandrasekhar or distributed-lainiotis.")] = "auto",
    as_json: Json = False,
) -> None:
    """Print the covariances and the gain that a model's filter settles at.

    \b
    lainiotis riccati model.yaml --method distributed-lainiotis
    """
    import numpy as np

    solution = lainiotis.solve_riccati(lainiotis.Model.load(model), method)
    matrices = {name: getattr(solution, name) for name in ("P_filtered", "P_predicted", "gain")}
    if as_json:
        print_json(matrices | {"iterations": solution.iterations, "residual": solution.residual})
        return
    for name, matrix in matrices.items():
        print(f"{name}\n{np.array2string(matrix, precision=8, max_line_width=120)}\n")
    print(f"{method}: {solution.iterations} iterations, relative residual {solution.residual:.1e}")


def cost(
    model: ModelFile,
    plot: Plot = None,
    missing: Annotated[float, Option(min=0, max=1, help="The share of readings to leave out while timing.")] = 0.0,
    as_json: Json = False,
) -> None:
    """Print each filter's operation count beside its measured time. The first run compiles them all.

    \b
    lainiotis cost model.yaml --plot cost.png
    """
    from lainiotis.cost import timing
    from lainiotis.filters.methods import LINEAR
    from lainiotis.schema.model import state_space

    state_space(system := lainiotis.Model.load(model)).require_linear("the cost of the linear filters")
    system = system.replace(gate=None, inputs=None, B=None)
    z, costs = timing.trial_readings(system, missing), []
    with progress("timing", len(LINEAR)) as advance:
        for method in LINEAR:
            costs.append(timing.cost_of(system, method, z))
            advance(1)
    try:
        picked = lainiotis.filter(system, z).method
    except lainiotis.DataError:  # exact sensors that repeat each other do not agree on random readings
        picked = "square-root"
    if plot:
        from lainiotis_cli import plots

        plots.save(plots.costs(), "Operations in a step of the Riccati equation, with 5 clusters", plot)
    if as_json:
        print_json(
            {
                "methods": [each._asdict() for each in costs],
                "auto": picked,
                "rule_of_thumb": timing.rule_of_thumb(system),
            }
        )
        return
    blocks = len(state_space(system).subsystems)
    print(f"{system.n} states, {system.m} sensors, {len(system.clusters)} clusters, {blocks} blocks\n")
    print(f"{'method':24}{'count as':10}{'operations':>16}{'µs a step':>12}")
    for each in costs:
        count = "" if each.operations is None else f"{each.operations:,.0f}"
        measured = f"  refused: {each.refusal}" if each.seconds is None else f"{each.seconds * 1e6:12.3f}"
        print(f"{each.method:24}{each.acronym or '':10}{count:>16}{measured}")
    print(f"\nauto picks {picked}. The papers' rules of thumb pick {timing.rule_of_thumb(system)}.")
    print("DKRES and DLRES count weighted operations, and on the covariance alone.")
