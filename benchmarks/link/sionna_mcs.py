"""Write Sionna's MCS tables and transport block sizes, which the tests hold ours to.

    python -m benchmarks.link.sionna_mcs > tests/cases/mcs_sizes.csv

docs/benchmarks.md says how to install Sionna.
"""

import numpy as np
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

SIZES_PER_ROW = 8


def main():
    rng = np.random.default_rng(0)
    print("table,index,bits_per_symbol,rate_1024,resource_elements,size,code_blocks,k")
    for table, rows in ((1, 29), (2, 28), (3, 29)):
        for index in range(rows):
            bits, rate = decode_mcs_index(index, table, is_pusch=False)
            for elements in np.exp(rng.uniform(np.log(24), np.log(32768), SIZES_PER_ROW)):
                size, k, blocks, *_ = calculate_tb_size(
                    bits, rate, num_coded_bits=int(elements) * bits, return_cw_length=False
                )
                row = int(bits), f"{1024 * float(rate):g}", int(elements), int(size), int(blocks)
                print(table, index, *row, int(k), sep=",")


if __name__ == "__main__":
    main()
