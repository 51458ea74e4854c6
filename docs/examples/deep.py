"""Deep circuits, Q = 8 and p = 4 to 24, with the noise weakened by alpha = 4/p."""

from paper_runs import arguments, before_and_after, figure, minima, papers_chain, print_table, solve

from cdrframework import plots
from cdrplugins.executors import NoisyMPS

options = arguments(__doc__)
depths = [4, 6] if options.quick else [4, 8, 12, 16, 20, 24]
with figure(options.output / "deep.png", 1, 2) as (against_depth, trace):
    solutions = []
    for layers in depths:
        points = minima(3 if options.quick else 8, layers, options.quick)
        solutions.append(solve(points, papers_chain(points, options.quick), NoisyMPS("ourense", alpha=4 / layers)))
    errors = before_and_after(solutions)
    plots.plot_errors(depths, errors, against_depth, label="p").set_xticks(depths)
    plots.plot_trace(solutions[-1].instances[0].results[0], trace)
    print_table("p", depths, errors)
    capped = sum(
        "max_steps" in warning for solution in solutions for one in solution.instances for warning in one.warnings
    )
    print(f"Chains that reached their cap: {capped}")
