"""python -m cprsignal.training {vote,during-cpr,fingerprints} --data FOLDER"""

import argparse
from importlib.util import find_spec
from pathlib import Path

from cprsignal import provenance
from cprsignal.advisors import during_cpr, vote, weights
from cprsignal.io import read
from cprsignal.training import corpus, fingerprints
from cprsignal.training import during_cpr as during_cpr_training
from cprsignal.training import vote as vote_training

SHIPPED = {"vote": vote.WEIGHTS, "during-cpr": during_cpr.WEIGHTS, "fingerprints": provenance.TABLE}
NEEDS = {"vote": ["sklearn"], "during-cpr": ["sklearn", "torch"], "fingerprints": []}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m cprsignal.training", description="Makes what cprsignal ships.")
    parser.add_argument("what", choices=SHIPPED)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds physionet/cudb, vfdb and mitdb")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="the .npz file to write (default: the one that cprsignal uses)")
    given = parser.parse_args(arguments)
    out = given.out or SHIPPED[given.what]
    if out.suffix != ".npz" or not out.parent.is_dir():
        parser.error(f"--out must be an .npz file in a folder that exists, not {out}.")
    for name in provenance.PHYSIONET_RECORDS:
        if not (given.data / "physionet" / f"{name}.hea").is_file():
            parser.error(f"{given.data} holds no physionet/{name}.hea. Give the folder of real recordings.")
    if not all(map(find_spec, NEEDS[given.what])):
        parser.error("Training needs the extra: pip install 'cprweb[train]'")
    if given.what == "fingerprints":
        recordings = {name: read(given.data / "physionet" / name) for name in provenance.PHYSIONET_RECORDS}
        recordings |= {name: corpus.resuscitation(given.data, name) for name in provenance.RESUSCITATIONS}
        fingerprints.write_table({name: each.channel("ecg") for name, each in recordings.items()}, out)
    else:
        train = vote_training.train if given.what == "vote" else during_cpr_training.train
        weights.save(train(given.data, given.seed), out)
    print(f"Wrote {out}, {out.stat().st_size / 1000:.0f} kB.")


if __name__ == "__main__":
    main()
