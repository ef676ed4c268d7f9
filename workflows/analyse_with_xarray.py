"""Analyse a topic model's store with xarray and ArviZ alone. dnrm need not be installed.

python workflows/analyse_with_xarray.py dnrm-demo/run.zarr
"""

import argparse

import arviz as az
import xarray as xr

SAMPLES = ("chain", "draw")


def complete_draws(tree: xr.DataTree) -> xr.Dataset:
    """The posterior without the draws that an unfinished run has yet to write."""
    complete = tree["sample_stats"]["complete"].all("chain").values
    return tree["posterior"].to_dataset().isel(draw=complete)


def convergence(posterior: xr.Dataset) -> xr.Dataset:
    """ArviZ's measures for the scalar parameters that vary. Its versions 0 and 1 both take a loaded Dataset."""
    scalars = [name for name, draws in posterior.items() if draws.dims == SAMPLES and draws.min() < draws.max()]
    draws = posterior[scalars].astype(float).load()
    measures = {"mean": draws.mean(), "ess": az.ess(draws)}
    if posterior.sizes["chain"] > 1:
        measures["r_hat"] = az.rhat(draws)
    return xr.Dataset({name: values.to_dataarray("parameter") for name, values in measures.items()})


def changes(posterior: xr.Dataset) -> xr.Dataset:
    """How each topic's share differs between the halves of the period.

    The difference is taken within each draw, which keeps the correlation between epochs in its interval.
    """
    share, half = posterior["share"], posterior.sizes["epoch"] // 2
    change = share.isel(epoch=slice(half, None)).mean("epoch") - share.isel(epoch=slice(half)).mean("epoch")
    lower, upper = change.quantile([0.05, 0.95], SAMPLES).drop_vars("quantile")
    summary = {"change": change.mean(SAMPLES), "lower": lower, "upper": upper, "p_rose": (change > 0).mean(SAMPLES)}
    return xr.Dataset(summary).sortby("change")


def portraits(tree: xr.DataTree, posterior: xr.Dataset) -> xr.Dataset:
    """Each topic's peak, its chance of being alive at the end, and its most typical document."""
    best = tree["posterior_summary"].to_dataset()["document_share"].values.argmax(axis=0)
    return xr.Dataset(
        {
            "peak": posterior["share"].mean(SAMPLES).idxmax("epoch"),
            "p_alive": (posterior["death"] == posterior.sizes["epoch"] - 1).mean(SAMPLES),
            "document": ("topic", tree["constant_data"].to_dataset()["document"].values[best]),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store")
    tree = xr.open_datatree(parser.parse_args().store, engine="zarr", consolidated=False)
    posterior = complete_draws(tree)
    topics = portraits(tree, posterior)
    if posterior.sizes["epoch"] > 1:
        topics = changes(posterior).merge(topics, join="left")
    print("Convergence", convergence(posterior).to_pandas().round(3).to_string(), sep="\n")
    print("\nTopics, from fading to rising", topics.to_pandas().to_string(float_format="{:.3f}".format), sep="\n")


if __name__ == "__main__":
    main()
