"""The counts file: what it holds, and the checks that its numbers could be sums over patients."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from apps.pooling.files import COUNTS_FORMAT, Name, Part
from apps.runs.planning.chunking import MOST_ROWS
from cprsignal.statistics import PatientSums, ShareSums

MOST_COUNTS_BYTES = 64 * 2**20
HIGHEST_MINIMUM = 1000
Count = Annotated[int, Field(ge=0, le=MOST_ROWS)]
Squares = Annotated[int, Field(ge=0, le=MOST_ROWS**2)]


class Sums(Part):
    """The fields of `cprsignal.statistics.PatientSums`, as whole numbers."""

    patients: Count
    right: Count
    cases: Count
    right_squared: Squares
    right_by_cases: Squares
    cases_squared: Squares
    most_cases: Count

    @model_validator(mode="after")
    def _possible(self) -> Self:
        patients, cases, most = self.patients, self.cases, self.most_cases
        wrong_by_cases = self.cases_squared - self.right_by_cases
        wrong_squared = wrong_by_cases - self.right_by_cases + self.right_squared
        possible = [
            patients >= 1,
            most + patients - 1 <= cases <= most * patients,
            most**2 <= self.cases_squared <= most * cases,
            cases**2 <= patients * self.cases_squared,
            self.right_by_cases**2 <= self.right_squared * self.cases_squared,
        ]
        for total, squared, by_cases in (
            (self.right, self.right_squared, self.right_by_cases),
            (cases - self.right, wrong_squared, wrong_by_cases),
        ):
            possible += [0 <= total <= squared <= by_cases <= most * total, total**2 <= patients * squared]
        if not all(possible):
            raise ValueError("No patients could give these sums")
        return self


class Advice(Part):
    """The advice at one stage. `artefact` sums the same cases by the CPR records' patients, in mixtures."""

    ecg: Sums
    artefact: Sums | None = None
    inconclusive: Count

    @model_validator(mode="after")
    def _of_the_same_cases(self) -> Self:
        if self.artefact and (self.artefact.right, self.artefact.cases) != (self.ecg.right, self.ecg.cases):
            raise ValueError("The sums by ECG and by CPR record differ")
        if self.ecg.right + self.inconclusive > self.ecg.cases:
            raise ValueError("The right and the inconclusive cases are more than all cases")
        return self

    @property
    def share_sums(self) -> ShareSums:
        return ShareSums(*(PatientSums(**vars(sums)) for sums in (self.ecg, self.artefact) if sums))


Stages = dict[str, Advice]


class Place(NamedTuple):
    """What cases must have in common to be added up. A field that a study lacks is None or empty."""

    arm: int
    window_s: float | None
    snr_in_db: float | None
    condition: str
    rhythm_class: str


class Cell(Part):
    """A site's results at one `Place`. One that is `withheld` holds nothing else.

    `subgroups` is by kind and then by name. `withheld_subgroups` lists the kinds of which some are missing there,
    without their names.
    """

    arm: int
    window_s: float | None = None
    snr_in_db: float | None = None
    condition: str = ""
    rhythm_class: str
    withheld: bool = False
    failed: Count = 0
    excluded: Count = 0
    stages: Stages = {}
    subgroups: dict[str, dict[Name, Stages]] = {}
    withheld_subgroups: list[str] = []

    @property
    def place(self) -> Place:
        return Place(*(getattr(self, name) for name in Place._fields))


class Caveats(Part):
    """What a reader must know of the cases. `tuned` names the methods that some of their recordings shaped.

    Recordings that are `public` or `imported` may be at another site too. They are not named, since anyone who has
    them could take their results from the sums, and be left with those of fewer patients.
    """

    simulated: bool
    model_labelled: bool
    species: list[Name] = Field(max_length=100)
    tuned: list[Name] = Field(max_length=400)
    public: bool = False
    imported: bool = False


class CountsFile(Part):
    format: str = COUNTS_FORMAT
    plan: str = Field(pattern="^[0-9a-f]{64}$")
    site: Name
    site_tokens: list[Annotated[str, Field(pattern="^[0-9a-f]{32}$")]] = Field(min_length=1, max_length=1000)
    least_patients: int = Field(ge=1, le=HIGHEST_MINIMUM)
    caveats: Caveats
    cells: list[Cell] = Field(min_length=1)
