import numpy as np

from fairlane_lab.experiments import framework as fw


@fw.experiment("<script>alert(1)</script> [/bold]", runs_on="network", paper=fw.Paper.OPENQFLOW)
def run(context):
    """Checks, a table and two plots."""
    context.progress("halfway there", 0.5)
    index = fw.Check("index", np.float64(0.998), fw.at_least(0.995), paper=0.99)
    loss = fw.Check("loss", 3, fw.at_most(1), unit="%")
    yield fw.Checks("Fairness", [index, loss, fw.Check("on BMv2", None, fw.at_least(1))], note="Scaled 1:10.")
    yield fw.Table("Rates", ["name", "seed"], [["=cmd|' /C calc'!A0", context.seed], ["Zoë", -1]])
    bars = fw.Series("ours", ["A", "B"], np.array([1, 2]), "bars")
    paper = fw.Series("paper", ["A", "B"], [1.1, 1.9], "bars", reference=True)
    yield fw.Plot("Cost in $^$", "subscriber", "Mbit/s", [bars, paper], levels={"share": 1.5})
    line = fw.Series("lookup", [10, 1e3, 1e6], range(1, 4))
    yield fw.Plot("Scale", "flows", "cycles", [line], log_x=True, events={"full": 1e5}, platforms=["bmv2"])
