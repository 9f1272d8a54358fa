import threading

from probe.outputs.background import BackgroundOutput
from tests.support.records import alert, gop


class Stalled:
    def __init__(self):
        self.records, self.entered, self.resume = [], threading.Event(), threading.Event()

    def write(self, records):
        self.entered.set()
        self.resume.wait()
        self.records += records

    def close(self):
        self.records.append("closed")


def test_a_stalled_reader_costs_gops_before_alerts_and_no_memory():
    stalled, errors = Stalled(), []
    output = BackgroundOutput(stalled, errors.append, limit=3)
    gops = [gop(index=index) for index in range(10)]
    output.write(gops[:1])
    assert stalled.entered.wait(60)
    output.write([*gops[1:], alert()])
    assert output.shed == 6
    assert not output.close(patience_s=0.01)
    stalled.resume.set()
    assert output.close(patience_s=60)
    assert stalled.records == [*gops[:4], alert(), "closed"]
    assert not errors
