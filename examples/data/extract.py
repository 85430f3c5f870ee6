"""Write prices.csv, index.csv and factors.csv from the daily data inside a skfolio wheel.

pip download --no-deps skfolio==1.12.2
python extract.py skfolio-1.12.2-py3-none-any.whl
"""

import argparse
import zipfile
from pathlib import Path

import pandas as pd

DATASETS = {"prices.csv": "sp500_dataset", "index.csv": "sp500_index", "factors.csv": "factors_dataset"}
FIRST, LAST = "2017-12-29", "2022-12-23"


def weekly(wheel: zipfile.ZipFile, dataset: str) -> pd.DataFrame:
    """The close of each week's last trading day, under that day's own date."""
    with wheel.open(f"skfolio/datasets/data/{dataset}.csv.gz") as file:
        daily = pd.read_csv(file, compression="gzip", index_col="Date", parse_dates=True).loc[FIRST:LAST]
    return daily.groupby(daily.index.to_period("W")).tail(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Extract the weekly example data from a skfolio wheel.")
    parser.add_argument("wheel", type=Path)
    with zipfile.ZipFile(parser.parse_args().wheel) as archive:
        for name, dataset in DATASETS.items():
            weekly(archive, dataset).to_csv(Path(__file__).with_name(name), lineterminator="\n")
