import threading
from concurrent.futures import ThreadPoolExecutor

from underlay_core.model.streams import BLOCK
from underlay_core.node.blocks import Blocks


def test_the_helper_draws_each_block_but_the_first_and_a_leap_is_drawn_at_once():
    drawn = []

    def draw(block):
        drawn.append((block, threading.current_thread() is threading.main_thread()))
        return block

    with ThreadPoolExecutor(1) as helper:
        blocks = Blocks(draw, helper)
        for slot in range(0, 3 * BLOCK, 256):
            blocks.expect(slot)
            assert (blocks[slot // BLOCK], blocks[max(slot - 400, 0) // BLOCK]) == (
                slot // BLOCK,
                max(slot - 400, 0) // BLOCK,
            )
    assert blocks[9] == 9
    assert drawn == [(0, True), (1, False), (2, False), (3, False), (9, True)]
