from fairlane_lab.experiments import framework as fw


@fw.experiment("Live only", runs_on="live")
def run(context):
    yield fw.Table("Live", ["switch"], [[context.switch]])
