"""A fit as one self-contained web page."""

from bayes_mgarch.present.report.page import write_report

__all__ = ["write_report"]
