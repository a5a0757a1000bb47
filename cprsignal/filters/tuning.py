"""The recordings that shaped the filters' defaults and weights, as `provenance.identify` names them."""


def _records(cudb: str = "", vfdb: str = "", mitdb: str = "") -> frozenset[str]:
    numbers = {"cudb/cu": cudb, "vfdb/": vfdb, "mitdb/": mitdb}
    return frozenset(prefix + number for prefix, listed in numbers.items() for number in listed.split())


# Where a paper gives no value, ours was chosen by ΔSNR on the benchmark: these patients' VF under the ZOLL artefacts.
BENCHMARK = _records("01 04 05 07 08 10 11 13 16 17 19 20 22 23 26 29 32 34 35", "422 426 430") | {"vitabel/zoll"}

# Every second PhysioNet record trained smoother and tracker. The ZOLL artefacts guided their design, not their weights.
TRAINING = _records(
    "01 04 07 10 13 16 19 22 25 28 31 34", "418 421 423 426 429 602 609 612", "100 105 109 118 124 201 207 209 222"
)
BLEND = TRAINING | {"vitabel/zoll"}
