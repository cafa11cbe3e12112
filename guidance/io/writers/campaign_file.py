"""A dispersion campaign's JSON."""

import os

import numpy as np

from guidance.io.files import write_whole
from guidance.io.writers.provenance import provenance
from guidance.io.writers.result_file import to_json
from guidance.simulation.dispersion.result import Campaign
from guidance.simulation.dispersion.sampler import FIGURES, VIOLATION
from guidance.simulation.dispersion.statistics import PERCENTS

FORMAT = 1


def write_campaign(campaign: Campaign, path: str | os.PathLike[str]) -> None:
    """Write the campaign as JSON of `format` 1: whole, or not at all.

    A figure that does not exist is null. The four figures are `delta_v_m_s`, `propellant_kg`,
    `miss_m` and `min_separation_m`. The keys are:

    - `status`, `message`, `samples`, `seed`, `dispersion`, `noise`, `counts`, `failures`,
      `violations`, `unsafe`, `prediction` and `consistency`, as in `Campaign`.
    - `version`, `epoch`, `method`, `model` and `solver`, as in a result, and the problem's `risk`.
    - `nominal`: the `status`, `message` and figures of the flight with no errors.
    - `percentiles`: each figure at "0", "1", "5", "50", "95", "99" and "100" percent.
    - `by_sample`: lists of `status`, each figure and `keep_out_violated`.
    - `spacecraft`: each one's `name`, and `mean_rtn` and `covariance_rtn` at the edges `times_s`.
    """
    write_whole(path, campaign_json(campaign))


def campaign_json(campaign: Campaign) -> str:
    nominal, mean, covariance = campaign.nominal, campaign.mean, campaign.covariance
    deputies = [
        {
            "name": name,
            "mean_rtn": None if mean is None else mean[row],
            "covariance_rtn": None if covariance is None else covariance[row],
        }
        for row, name in enumerate(nominal.problem.names)
    ]
    # As lists, so that a figure that no sample has is still one null for each.
    by_sample = {name: campaign.figures[name].tolist() for name in FIGURES}
    violated = [None if np.isnan(each) else bool(each) for each in campaign.figures[VIOLATION]]
    return to_json({
        "format": FORMAT,
        "status": campaign.status,
        "message": campaign.message,
        **provenance(nominal),
        "samples": campaign.samples,
        "seed": campaign.seed,
        "dispersion": campaign.dispersion,
        "noise": campaign.noise,
        "nominal": {name: getattr(nominal, name) for name in ("status", "message", *FIGURES)},
        "counts": campaign.counts,
        "failures": campaign.failures,
        "violations": campaign.violations,
        "unsafe": campaign.unsafe,
        "risk": nominal.problem.risk,
        "prediction": campaign.prediction,
        "consistency": campaign.consistency,
        "percentiles": {
            name: {str(percent): campaign.percentile(name, percent) for percent in PERCENTS}
            for name in FIGURES
        },
        "by_sample": {"status": campaign.statuses, **by_sample, VIOLATION: violated},
        "times_s": nominal.problem.times_s,
        "spacecraft": deputies,
    })  # fmt: skip
