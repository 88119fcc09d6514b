"""Grows a dataset a step at a time while a second process plots it: live_dataset.py FILE PICTURE [--steps N].

It needs Xarray and Matplotlib. Run it again, or after a kill, and it carries on.
"""

import argparse
import multiprocessing
import time

import numpy as np
import xarray as xr

import shellarray as sa


def weather(hour: int) -> xr.Dataset:
    """A made-up storm that crosses the map."""
    y, x = np.linspace(45, 55, 100), np.linspace(0, 20, 200)
    squares = (y[:, None] - 50 - 2 * np.sin(hour / 9)) ** 2 + (x - (2 + hour / 4) % 20) ** 2
    rain = (8 * np.exp(-squares / 6) * (1 + 0.3 * np.sin(hour / 2))).astype("f4")
    coords = {"time": [np.datetime64("2026-01-01", "s") + np.timedelta64(hour, "h")], "lat": y, "lon": x}
    return xr.Dataset({"rain": (("time", "lat", "lon"), rain[None], {"units": "mm"})}, coords)


def plot(path: str, picture: str, steps: int) -> None:
    """Draws whatever is there, until all is. Each opening is one whole commit."""
    from matplotlib.figure import Figure

    seen = [0]
    while seen[-1] < steps:
        with xr.open_dataset(path) as ds:
            if ds.sizes.get("time", 0) == seen[-1]:
                time.sleep(0.05)
                continue
            seen.append(ds.sizes["time"])
            figure = Figure(figsize=(10, 3.2), layout="constrained")
            left, right = figure.subplots(1, 2)
            ds.rain.isel(time=-1).plot.imshow(ax=left, cmap="Blues", vmin=0, vmax=10)
            series = ds.rain.sel(lat=50, lon=10, method="nearest")
            series.plot.line(ax=right, label="rain")
            ends = series[np.array(seen[1:]) - 1]
            right.plot(ends.time, ends, "o", label="the last step at each look")
            left.set_title(f"The newest map, step {seen[-1]}")
            right.set_title("At 50°N, 10°E")
            right.legend(loc="upper right", fontsize="small")
            figure.savefig(picture, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("picture")
    parser.add_argument("--steps", type=int, default=64)
    options = parser.parse_args()
    with sa.open(options.file, "a") as group:
        reader = multiprocessing.get_context("spawn").Process(
            target=plot, args=(options.file, options.picture, options.steps), daemon=True
        )
        reader.start()
        for hour in range(len(group.get("time", ())), options.steps):
            sa.xarray.write(weather(hour), group, append_dim="time")
            time.sleep(0.1)
        reader.join()
    raise SystemExit(reader.exitcode)


if __name__ == "__main__":
    main()
