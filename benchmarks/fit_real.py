"""Held-out errors of `kennfeld.fit_models` on public engine data.

python benchmarks/fit_real.py bosch engine1.csv       # Against plain Gaussian processes of scikit-learn.
python benchmarks/fit_real.py alberta Test_507.csv    # The stated error, against that on the other half.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.metrics import r2_score, root_mean_squared_error

import kennfeld
from kennfeld_plugins.models.dynamics.response import Response

HELD_OUT = 0.3
ALBERTA_ACTUATORS = ["doi_main_ms", "soi_main_degBTDC", "pilot_to_main_us", "doi_h2_ms"]
ALBERTA_MEASURANDS = ["nox_ppm", "t_exhaust_C", "imep_bar"]
RESPONSE = ("dead_s", "lag_s", "slow_lag_s", "slow_share")


def study_of(rows: pd.DataFrame, actuators: list[str], measurands: list[str]) -> kennfeld.Study:
    """A study of these columns. Its map plays no part."""
    speed, torque = actuators[:2]
    ranges = {name: [rows[name].min(), rows[name].max()] for name in actuators}
    keys = {
        "actuators": {name: {"range": ends} for name, ends in ranges.items()},
        "measurands": {name: {"range": [-1e4, 1e4]} for name in measurands},
        "map": {"speed": speed, "torque": torque, "speed_points": ranges[speed], "torque_points": ranges[torque]},
        "objective": {"minimize": measurands[0]},
    }
    return kennfeld.load_study(keys, for_data=True)


def bosch(rows: pd.DataFrame) -> None:
    """The RMS error on a random part of the rows."""
    actuators, measurands = list(rows.columns[:4]), list(rows.columns[4:])
    hidden = np.random.default_rng(0).random(len(rows)) < HELD_OUT
    known, probes = rows[~hidden], rows[hidden][actuators].to_numpy()
    model = kennfeld.fit_models(study_of(rows, actuators, measurands), known).model
    for name in measurands:
        kernel = ConstantKernel() * RBF(np.ones(len(actuators))) + WhiteKernel()
        with warnings.catch_warnings(action="ignore"):
            plain = GaussianProcessRegressor(kernel, normalize_y=True).fit(known[actuators].to_numpy(), known[name])
        own = root_mean_squared_error(rows[hidden][name], model.predict(name, probes))
        theirs = root_mean_squared_error(rows[hidden][name], plain.predict(probes))
        print(f"{name}: {own:.4f}, scikit-learn {theirs:.4f}", flush=True)


def alberta(rows: pd.DataFrame) -> None:
    """Fit the first half, and predict the second through the sensors that were identified."""
    half = len(rows) // 2
    fitted = kennfeld.fit_models(study_of(rows, ALBERTA_ACTUATORS, ALBERTA_MEASURANDS), rows[:half])
    for name, figures in fitted.fit.figures.items():
        response = Response(**{key: figures[key] for key in RESPONSE})
        shown = response.apply(fitted.model.predict(name, rows[ALBERTA_ACTUATORS].to_numpy()), period_s=1.0)[half:]
        later = rows[name][half:]
        stated = f"R² {figures['r2']:.2f}, RMS {figures['rmse']:.3g}"
        found = f"R² {r2_score(later, shown):.2f}, RMS {root_mean_squared_error(later, shown):.3g}"
        print(f"{name}: stated {stated}; later {found}")


if __name__ == "__main__":
    {"bosch": bosch, "alberta": alberta}[sys.argv[1]](pd.read_csv(sys.argv[2]))
