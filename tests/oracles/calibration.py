"""3GPP's large-scale calibration of TR 38.901 at 6 GHz: the drop, and what 21 companies found (R1-165974).

The published figures are second-hand, from the summary in HandoverLab 2.8.0.
"""

import numpy as np

import dc_gym

PERCENTILES = (5, 50, 95)
PUBLISHED = {
    "UMa": {"coupling loss": (86.0, 120.3, 150.4), "SINR": (-9.5, 5.8, 24.7)},
    "UMi": {"coupling loss": (74.8, 112.2, 142.3), "SINR": (-7.0, 5.5, 23.9)},
}

_BOTH = {"channel": "38.901", "carrier_ghz": 6, "bandwidth_mhz": 20, "picos_per_macro": 0, "candidates": 2}
_SETTINGS = {
    "UMa": {"macro_power_dbm": 49},
    "UMi": {
        "macro_power_dbm": 44,
        "macro_environment": "UMi",
        "macro_height_m": 10,
        "macro_least_distance_m": 10,
        "site_distance_m": 200,
    },
}
_NOISE_DBM = -174 + 10 * np.log10(20e6) + 9


def drop(environment, users):
    """Each user's coupling loss and SINR at its strongest cell, in dB, read back from its peak rate."""

    def sinr_db(**overrides):
        source = dc_gym.scenario("paper", users=users, **_BOTH, **_SETTINGS[environment], **overrides)
        return 10 * np.log10(np.expm1(source.sample(0, "test").tuple_macro_rate[:, 0] / 20 * np.log(2)))

    received_dbm = sinr_db(activity=0) + _NOISE_DBM
    return {"coupling loss": _SETTINGS[environment]["macro_power_dbm"] - received_dbm, "SINR": sinr_db()}
