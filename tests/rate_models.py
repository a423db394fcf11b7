"""Plausible inputs for every model of rates, and some contracts."""

CURVE = {"rates": "0.5:0.02|2:0.025|5:0.032|10:0.037|30:0.04"}
LOADINGS = {"loadings": "0.25:0.006:-0.005:0.003|2:0.01:-0.002:-0.002|10:0.009:0.003:0|30:0.006:0.004:0.002"}
AFFINE = {"a_r": 0.04, "x1": -0.01, "x2": 0.003, "b_gamma1": -0.0005, "kappa11": 0.1, "kappa21": 0.2, "kappa22": 0.8}
AFFINE |= {"sigma11": 0.02, "sigma21": -0.004, "sigma22": 0.008}


def factors(*rows):
    names = ("x", "kappa", "theta", "sigma")
    return {f"{name}{at}": value for at, row in enumerate(rows, 1) for name, value in zip(names, row, strict=True)}


_NORMAL = (0.02, 0.05, 0.03, 0.012), (0.01, 0.9, 0.01, 0.02), (0, 0, 0, 0.004)
_ROOTS = (0.02, 0.05, 0.03, 0.1), (0.01, 0.9, 0.01, 0.2), (0.001, 3, 0.01, 0.01)
INPUTS = {
    "vasicek": {"r0": 0.03, "kappa": 0.2, "theta": 0.05, "sigma": 0.02},
    "cir": {"r0": 0.002, "kappa": 0.1, "theta": 0.08, "sigma": 0.24},
    "ho_lee": CURVE | {"sigma": 0.01},
    "hull_white": CURVE | {"kappa": 0.1, "sigma": 0.02},
    "vasicek2": factors(*_NORMAL[:2]) | {"rho12": -0.8},
    "vasicek3": factors(*_NORMAL) | {"rho12": -0.8, "rho13": 0.1},
    "cir2": factors(*_ROOTS[:2]),
    "cir3": factors(*_ROOTS),
    "affine": AFFINE,
    "affine_sv": AFFINE | {"kappa": 0.7, "lambda": 1.0, "rho1": -0.5, "rho2": 0.3},
    "affine_double_gamma": AFFINE | {"lambda": 4, "v_delta": 5, "v_gamma": 2, "eta": 2, "step": 0.25},
    "hjm_normal": CURVE | LOADINGS,
    "hjm_sqrt": CURVE | LOADINGS | {"sigma": 0.05},
    "hjm_lognormal": CURVE | LOADINGS | {"sigma": 0.25, "kappa": 0.03},
    "lmm": CURVE | {"sigma": 0.15, "vol_a": 0.05, "vol_b": 0.2, "vol_c": 0.7, "decorrelation": 0.08, "shift": 0.01},
    "black": CURVE | {"sigma": 0.3, "shift": 0.01},
    "normal": CURVE | {"sigma": 0.01},
}
SWAPTION = {"instrument": "swaption", "right": "payer", "t": 2, "tenor": 5, "strike": 0.04}
