from fairlane_lab.experiments import framework as fw


@fw.experiment("Raises", runs_on="offline")
def run(context):
    yield fw.Table("Never", ["n"], [[1 / 0]])
