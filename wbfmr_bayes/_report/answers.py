"""The first screen: four questions, each answered from the best model in a sentence or two."""

from pathlib import Path
from typing import NamedTuple

from penalized._wording import counted
from wbfmr_bayes._report.best import model_note
from wbfmr_bayes._report.cautions import gravest_warnings
from wbfmr_bayes._report.known import known_answer
from wbfmr_bayes._report.membership import membership_answer
from wbfmr_bayes._report.prediction import prediction_answer
from wbfmr_bayes._report.verdict import next_step, verdict_answer
from wbfmr_bayes._report.where import where_answer
from wbfmr_bayes._result.result import Result


class Answer(NamedTuple):
    """One question of the first screen with its answer. The template tells them apart by `key`."""

    key: str
    question: str
    text: str


def answers(result: Result) -> list[Answer]:
    """Return the four answers, after one on any known groups.

    If the model's number of groups is not the verdict's, each answer says so.
    """
    place = "in the image" if result.layout.has_images else "on the curve"
    model = result.answering
    caveat = ""
    if not model.matches_verdict:
        caveat = f" This assumes {counted(model.count, model.noun)}, a number that the data do not"
        caveat += f" support: the verdict gives {model.n_supported}."
    first = []
    beyond = overall = ""
    if known := result.known:
        name = known.groups.name
        question = f"Does the {result.layout.noun}’ effect differ by {name}?"
        first.append(Answer("known", question, known_answer(result, known)))
        beyond = f" beyond {name}"
        overall = f", averaged over {name}"
    return [
        *first,
        Answer("groups", f"Are there hidden groups{beyond}?", verdict_answer(result)),
        Answer("where", f"Where {place} is the effect{overall}?", where_answer(result) + caveat),
        Answer("who", "Who is in which group, and why?", membership_answer(result) + caveat),
        Answer(
            "prediction", "How well is a new subject predicted?", prediction_answer(result) + caveat
        ),
    ]


def first_screen(result: Result, warnings: bool, folder: Path = Path()) -> str:
    """Return the first screen as lines of text, with the gravest warnings if `warnings` is true.

    `folder` is as in `next_step`.
    """
    lines = [*(f"{question} {text}" for _, question, text in answers(result)), model_note(result)]
    if warnings:
        lines += [f"Warning: {note}" for note in gravest_warnings(result)]
    if step := next_step(result, folder):
        lines.append("Next. {}: {}".format(*step))
    return "\n".join(lines)
