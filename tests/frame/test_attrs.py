"""A user's attrs stay on the frame, and are not copied for each column."""

from pandas_survey import datasets


class Labels:
    """Counts how often it is copied."""

    copies = 0

    def __deepcopy__(self, memo):
        self.copies += 1
        return self


def test_attrs_are_kept_and_not_copied_for_each_replicate():
    labels, frame = Labels(), datasets.schools()
    frame.attrs = {"labels": labels, "notes": []}
    design = frame.survey.design("pw", strata="stype").survey.bootstrap(50)
    design.survey.mean("api00", where="meals > 10")
    design.survey.mean("api00", where=lambda d: d.meals > len(d.attrs["notes"]))
    trimmed = design.survey.trim(upper=40)
    assert labels.copies < 25
    assert trimmed.attrs["labels"] is labels
    trimmed.attrs["notes"].append("trimmed")
    assert frame.attrs == {"labels": labels, "notes": []}
