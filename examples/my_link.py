"""A channel code of your own, known by its error rate: the ideal code, 1 dB worse.

python my_link.py
muascc-evaluate solver=global link=my_link.OneDecibelShort
"""

from muascc import Scenario, run_point
from muascc.coding import IdealLink, Mode


class OneDecibelShort:
    def modes(self, code_rate, blocklength):
        (ideal,) = IdealLink().modes(code_rate, blocklength)
        return [Mode(code_rate, lambda sinrs: ideal.packet_error_rate(sinrs / 10**0.1))]


if __name__ == "__main__":
    for name, link in {"ideal": "ideal", "mine": OneDecibelShort(), "5G NR": "nr"}.items():
        print(
            f"{name}: distortion {run_point(Scenario(solver='global', link=link)).distortion:.4f}"
        )
