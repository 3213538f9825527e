"""Every one-dimensional sample in the reference folder's `data/`, as `Intervals`."""

from collections.abc import Callable

import numpy as np

import icejax as ice

Reader = Callable[[str], np.ndarray]


def real_samples(table: Reader) -> dict[str, ice.Intervals]:
    """`table("data/mice.csv")` reads one file as a record array."""
    samples = {}

    def add(name: str, rows: np.ndarray, prefix: str = "") -> None:
        samples[name] = ice.Intervals(rows[f"{prefix}left"], rows[f"{prefix}right"])

    plain = "hemophilia hemophilia_cohort cosmesis mice diabetes actg359 motorcycle"
    for name in (*plain.split(), "simulated_partly_exact"):
        add(name, table(f"data/{name}.csv"))
    for name, column in (("cosmesis", "treatment"), ("mice", "group"), ("nondetects", "set")):
        rows = table(f"data/{name}.csv")
        for label in np.unique(rows[column]):
            add(f"{name} {label}", rows[rows[column] == label])
    for name in ("cmv", "mac"):
        add(f"actg181 {name}", table("data/actg181.csv"), f"{name}_")
    for name in ("rubella", "hepatitis_a"):
        rows = table(f"data/{name}.csv")
        samples[name] = ice.Intervals.from_current_status(
            rows["age"], rows["positive"], rows["tested"]
        )
    for name in ("covid_incubation", "flu_incubation"):
        rows = table(f"data/{name}.csv")
        samples[name] = ice.Intervals(
            np.maximum(rows["end_left"] - rows["start_right"], 0),
            rows["end_right"] - rows["start_left"],
        )
        samples[f"{name} delays"] = ice.Intervals.from_delays(
            *(rows[column] for column in rows.dtype.names[:4])
        )
    rows = table("data/first_molar.csv")
    samples["first_molar"] = ice.Intervals(rows["left"], rows["right"], rows["children"])
    for name, time in (("lung", "time"), ("veteran", "time"), ("retinopathy", "futime")):
        rows = table(f"data/{name}.csv")
        event = rows["status"] == rows["status"].max()
        samples[name] = ice.Intervals.from_right_censored(rows[time], event)
    for name in ("mumps_uk", "tb_netherlands"):
        rows = table(f"data/{name}.csv")
        samples[name] = ice.Intervals.from_current_status(rows["age"], rows["pos"], rows["tot"])
    rows = table("data/aids_transfusion.csv")
    rows = rows[rows["adult"] == 1]
    samples["aids_transfusion"] = ice.Intervals(
        rows["induct"], rows["induct"], truncation=(None, 8 - rows["infect"])
    )
    everyone = table("data/channing.csv")
    women = everyone[everyone["sex"] == "female"]
    for name, rows in (("channing", everyone), ("channing female", women)):
        samples[name] = ice.Intervals.from_right_censored(
            rows["exit"], rows["died"], entry=rows["entry"]
        )
    rows = table("data/income_brackets.csv")
    samples["income_brackets"] = ice.Intervals(rows["left"], rows["right"], rows["households"])
    tables = _households(table)
    for name, pick in (("smallest", min), ("largest", max)):
        county = pick(tables.values(), key=sum)
        samples[f"counties {name}"] = ice.Intervals(rows["left"], rows["right"], county)
    rows = table("data/deaths_by_age.csv")
    samples["deaths_by_age"] = ice.Intervals(rows["age"], rows["age"] + 1, rows["2014"])
    edges = np.r_[0, 1, 5:90:5]
    samples["deaths_by_age grouped"] = ice.Intervals.from_bins(
        np.append(edges, np.inf), np.add.reduceat(rows["2014"], edges)
    )
    return samples


def counties(table: Reader) -> dict[int, ice.Intervals]:
    """Each county's households in income brackets, by its FIPS code."""
    brackets = table("data/income_brackets.csv")
    return {
        code: ice.Intervals(brackets["left"], brackets["right"], counts)
        for code, counts in _households(table).items()
    }


def _households(table: Reader) -> dict[int, tuple[int, ...]]:
    return {row[0]: row[4:] for row in table("data/counties.csv").tolist()}
