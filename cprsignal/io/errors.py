"""How reading fails, and how it asks. No message, row or preview holds a file's name or its free text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any


class ReadError(ValueError):
    """The files cannot be read. The message names the cause and the cure."""


@dataclass(frozen=True)
class Question:
    """Something that the files do not say. The answer becomes the hint `hint`, or its entry `key`.

    `choices` are (value, label) pairs, and `free` allows any other answer too. `remember` is False where the answer
    holds for these files only, and not for others of their shape.
    """

    hint: str
    key: str
    text: str
    choices: tuple[tuple[str, str], ...] = ()
    free: bool = False
    remember: bool = True
    example: str = ""

    @property
    def id(self) -> str:
        return f"{self.hint}-{self.key.replace(' ', '-')}" if self.key else self.hint

    @property
    def usage(self) -> str:
        """The hint as a caller would write it."""
        answer = self.example or self.choices[0][0]
        value = answer if answer.isdigit() else f'"{answer}"'
        return f'{self.hint}={{"{self.key}": {value}}}' if self.key else f"{self.hint}={value}"


class NeedsInput(ReadError):
    """The files can be read once `questions` are answered.

    `rows` are the first rows with identifiers and dates masked, `preview` holds numbers to plot for each column, and
    `shape` is a hash of the layout under which answers can be remembered.
    """

    def __init__(
        self,
        questions: Sequence[Question],
        rows: Sequence[Sequence[str]] = (),
        preview: Sequence[dict[str, Any]] = (),
        shape: str = "",
    ) -> None:
        self.questions = list({question.id: question for question in questions}.values())
        self.rows = [list(row) for row in rows]
        self.preview = list(preview)
        self.shape = shape
        super().__init__(self.questions, self.rows, self.preview, shape)

    def __str__(self) -> str:
        parts = []
        for question in self.questions:
            values = ", ".join(value for value, _ in question.choices[:12])
            parts.append(f"{question.text} Pass a hint such as {question.usage}" + (f" ({values})." if values else "."))
        return " ".join(parts)

    def as_dict(self) -> dict[str, Any]:
        """Everything in a form that JSON can store."""
        questions = [asdict(question) | {"id": question.id} for question in self.questions]
        return {"questions": questions, "rows": self.rows, "preview": self.preview, "shape": self.shape}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "NeedsInput":
        questions = []
        for item in stored["questions"]:
            fields = {name: value for name, value in item.items() if name != "id"}
            questions.append(Question(**fields | {"choices": tuple(map(tuple, item["choices"]))}))
        return cls(questions, stored["rows"], stored["preview"], stored["shape"])


@contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Turn whatever a parser raises on bad bytes into a ReadError. Its own message may quote the file, so it goes."""
    try:
        yield
    except ReadError:
        raise
    except MemoryError:
        raise ReadError(f"The {what} needs more memory than this machine has. Split it into shorter parts.") from None
    except PermissionError:
        raise ReadError(f"The {what} may not be opened. Check its permissions, and close it elsewhere.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno == 28:
            raise ReadError("The disk is full. Free some space and try again.") from None
        raise ReadError(f"The {what} is damaged or cut short. Export or copy it again.") from None
