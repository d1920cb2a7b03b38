"""The dashboard, for `panel serve app.py`."""

from kronviz.dashboard.page import page

page().servable()
