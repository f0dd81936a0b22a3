"""
Tune with Optuna
================

A plain Optuna study finds the wavelet and the threshold that give the best compression ratio (CR)
at a PRDN of at most 5 %. `RateDistortionSearch` does this for you; write your own study where you
need more control.
"""

from pathlib import Path

import optuna
from matplotlib import pyplot

from skecg.datasets import load_sample
from skecg.metrics import rd_scores
from skecg.pipelines import make_ezw

X = load_sample().signal


def objective(trial):
    pipe = make_ezw(
        wavelet=trial.suggest_categorical("wavelet", ["haar", "db4", "sym8", "bior4.4"]),
        threshold=trial.suggest_float("threshold", 0.01, 1, log=True),  # In mV.
        level=6,
    )
    scores = rd_scores(pipe.fit(X), X)
    prdn = -scores["neg_worst_prdn"]
    trial.set_constraint("prdn", prdn - 5)
    trial.set_user_attr("prdn", prdn)
    return scores["cr"]


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
study.optimize(objective, n_trials=60)

print(*study.best_params.values())
print(f"CR {study.best_value:.1f} at PRDN {study.best_trial.user_attrs['prdn']:.2f} %")

figure, ax = pyplot.subplots(layout="constrained")
ratios = [trial.value for trial in study.trials]
errors = [trial.user_attrs["prdn"] for trial in study.trials]
points = ax.scatter(ratios, errors, c=range(len(ratios)))
ax.axhline(5, color="0.5", linestyle="--")
ax.set(xlabel="Compression ratio", ylabel="PRDN (%)")
figure.colorbar(points, label="Trial")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/optuna_study.png")
