"""A fit as one self-contained web page."""

from bayes_mgarch.present.report.page import report_page

__all__ = ["report_page"]
