from typing import Annotated

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field, ValidationError

from fairlane.model import units
from fairlane.model.units import AS_TEXT, Duration, Fraction, Rate, Size, UnitError


class Sample(BaseModel):
    rate: Annotated[Rate, Field(gt=0)] | None = None
    time: Duration = 0
    part: Fraction = 0
    size: Size = 0


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        *[("rate", text, 10e6) for text in ["10M", "10m", "10 Mbps", "10mbit", "10 Mb/s", "10\u00a0Mbit/s"]],
        ("rate", "1.5Gbit/s", 1.5e9),
        ("rate", "1,5 Gbit", 1.5e9),
        ("rate", "0,125M", 125e3),
        ("rate", "1,500,000 bps", 1.5e6),
        ("rate", "2MB/s", 16e6),
        ("rate", "1Kibit", 1024),
        ("rate", "3 megabits/sec", 3e6),
        ("time", "250ms", 0.25),
        ("time", "0.1 ms", 0.0001),
        ("time", "20µs", 20e-6),
        ("time", "2 mins", 120),
        ("time", "0", 0),
        ("part", "70 %", 0.7),
        ("part", "0.7", 0.7),
        ("size", "64KiB", 65536),
        ("size", "1.5kB", 1500),
    ],
)
def test_reads_what_people_type(field, text, value):
    assert getattr(Sample.model_validate({field: text}), field) == value


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("rate", 10, "no unit"),
        ("rate", "10MB", "bits or bytes"),
        ("rate", "10mbps", "bits or bytes"),
        ("rate", "1,500M", "thousands or decimals"),
        ("rate", "-1M", "negative"),
        ("rate", "0", "greater than 0"),
        ("rate", "10ms", "not a unit of rate"),
        ("rate", "1e99M", "too large"),
        ("rate", True, "expected a rate"),
        ("time", 5, "no unit"),
        ("time", "5m", "minutes or milliseconds"),
        ("part", 70, "write 70%"),
        ("size", "64kb", "bits or bytes"),
    ],
)
def test_refuses_with_the_cause(field, value, cause):
    with pytest.raises(ValidationError, match=cause):
        Sample.model_validate({field: value}, context=AS_TEXT)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(1e-3, 1e14), st.floats(1e-9, 1e6), st.floats(1e-9, 1), st.integers(0, 10**12))
def test_values_survive_json_and_files(rate, time, part, size):
    sample = Sample(rate=rate, time=time, part=part, size=size)
    assert Sample.model_validate_json(sample.model_dump_json()) == sample
    assert Sample.model_validate(sample.model_dump(mode="json", context=AS_TEXT), context=AS_TEXT) == sample


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.text("0123456789.,e-+ _%kMmGibBpst/µ\n", max_size=10))
def test_any_text_is_read_or_refused(text):
    for parse in (units.parse_rate, units.parse_duration, units.parse_fraction, units.parse_size):
        try:
            assert parse(text) >= 0
        except UnitError as error:
            assert error.cause


def test_formats():
    assert [units.format_rate(rate) for rate in (0, 312_500, 999_999, 1e7)] == [
        "0bit",
        "312.5kbit",
        "1Mbit",
        "10Mbit",
    ]
    assert [units.format_duration(time) for time in (0.25, 90, 5e-9)] == ["250ms", "90s", "5ns"]
