"""The binned spectrum of random states under the three-qubit Max-Cut Hamiltonian."""

import numpy as np
from paper_runs import arguments, figure

from cdrframework import Mitigator, plots
from cdrplugins.problems import SommaQPE

options = arguments(__doc__)
with figure(options.output / "phase_estimation.png", 1, 2) as (spectrum, by_instance):
    problem = SommaQPE(times=3 if options.quick else 136)
    recipe = problem.paper_recipe()
    instances = [
        Mitigator(
            "noisy-mps",
            generator=recipe.generator,
            ansatz=recipe.ansatz,
            shots_per_circuit=recipe.shots_per_circuit,
            seed=seed,
            shorten=False,
        )
        .solve(problem)
        .instances[0]
        for seed in range(2 if options.quick else 20)
    ]
    noisy, mitigated = (
        np.array([np.linalg.norm(getattr(one, which) - one.exact) / np.linalg.norm(one.exact) for one in instances])
        for which in ("noisy", "mitigated")
    )
    order = np.argsort(mitigated)
    plots.plot_spectrum(instances[order[-1]], spectrum).set(title="the worst instance", xlabel="eigenvalue", ylabel="q")
    by_instance.semilogy(np.arange(1, len(order) + 1), noisy[order], "o", color="tab:red", label="noisy")
    by_instance.semilogy(np.arange(1, len(order) + 1), mitigated[order], "o", color="tab:blue", label="mitigated")
    by_instance.set(xlabel="instance", ylabel="relative error of q")
    by_instance.locator_params(axis="x", integer=True)
    by_instance.legend()
    gains = noisy / mitigated
    print(f"Mean relative error: noisy {noisy.mean():.4f}, mitigated {mitigated.mean():.4f}")
    print(f"Gain: least {gains.min():.1f}, median {np.median(gains):.1f}, most {gains.max():.1f}")
