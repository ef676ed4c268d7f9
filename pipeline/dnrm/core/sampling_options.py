"""The options that say how long and where to sample, by their keywords in `fit` and `update`."""

from dnrm.core.flag_options import Option

PLAN = {
    "warmup": Option.whole(0, "sweeps to discard first; a chain takes warmup + draws * thin"),
    "draws": Option.whole(1, "draws to keep per chain"),
    "thin": Option.whole(1, "sweeps per draw"),
    "chains": Option.whole(1, "independent chains"),
    "seed": Option.whole(0, "seed of all random draws"),
}

FIT = PLAN | {"holdout": Option.number("[0, 1)", "set this share of the input aside, and score it", "P")}

UPDATE = {
    "recent": Option.whole(0, "stored epochs to sample again (default: a quarter of the tokens, and at least 2)"),
    "refresh": Option.switch("sample all epochs again, as long as the first fit", opposite=None),
    "skip_present": Option.switch("skip what the store has (default: yes)"),
    "keep": Option.whole(1, "delete the draws of all but N generations"),
} | {name: option for name, option in PLAN.items() if name != "chains"}

# Python takes a `client` in place of the scheduler's address and its certificates.
CLUSTER = {
    "workers": Option.whole(1, "threads to use (default: one per core)"),
    "scheduler": Option("run on this Dask cluster instead", "ADDRESS"),
    "tls_ca_file": Option("for a tls:// scheduler: the authority's certificate", "FILE"),
    "tls_cert": Option("this client's certificate", "FILE"),
    "tls_key": Option("its key, unless the certificate's file holds it", "FILE"),
}
