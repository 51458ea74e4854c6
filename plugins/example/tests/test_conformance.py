from cdr_maxcut import MaxCutQAOA, MedianRatio
from cdrframework.testing import AnsatzConformance, ProblemConformance


class TestMaxCut(ProblemConformance):
    def make(self):
        return MaxCutQAOA(edges="0-1,1-2,2-3,0-2", layers=1)


class TestMedianRatio(AnsatzConformance):
    def make(self):
        return MedianRatio()
