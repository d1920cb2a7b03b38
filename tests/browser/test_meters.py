import numpy as np
import pandas as pd

import kronviz
from kronviz import Meters


def test_a_suggested_meter_narrows_the_band_and_a_file_shows_its_alarms(visit, tmp_path):
    visitor = visit("case=five-bus&tab=estimation")
    visitor.choose("meter-set", "A utility's")
    visitor.until(lambda: len(visitor.data("pmus", "x")) == 1)
    visitor.click("Suggest the next meter")
    visitor.until(lambda: "Put the next at" in visitor.text(".advice p"))
    visitor.click("Place meter")
    usual = visitor.until(lambda: visitor.data("usual error band", "magnitude"))
    assert (np.abs(visitor.data("error band", "magnitude")) < np.abs(usual)).all()

    grid, meters = kronviz.load("five-bus"), Meters(buses=(), scada=("Source", "Village", "Farm"))
    tables = [kronviz.measure(grid, meters, seed=k).to_frame().assign(time=k) for k in range(3)]
    tables[1].loc[7, "magnitude"] *= 1.04
    pd.concat(tables).to_csv(tmp_path / "day.csv", index=False)
    visitor.upload(tmp_path / "day.csv")
    assert visitor.until(lambda: visitor.data("alarms", "alarm")) == [0, 1, 0]
    visitor.until(lambda: visitor.plot("alarms", "view.is_idle && view.frame.bbox.width > 300"))
    visitor.page.mouse.click(*visitor.position("alarms", 2, 1))
    visitor.until(lambda: "is the voltage at bus Farm, phase b" in visitor.text(".findings p"))
