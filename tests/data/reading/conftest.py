import sys

import pytest


@pytest.fixture
def in_process(monkeypatch):
    """Spares sound SAS, Stata and SPSS files the second that another process takes to start."""
    monkeypatch.setattr(sys, "executable", None)
