"""Blocks of twirls in which each Pauli error is reversed exactly half of the time.

Independent twirls cancel a coherent error, or the asymmetry of readout, only as one over the root of their number.
Here twirl k of a block has a half turn in slot j where k & code[j] has odd parity. Every bit of the frame is then
the parity of k & (some mask), and is balanced unless that mask is zero. The code is chosen gate by gate to avoid that.
"""

import random
from collections import defaultdict

import numpy as np

from cdrframework.arrays import BoolArray, IntArray
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import Twirler, step_frame


def balanced_half_turns(code: IntArray, block: int, blocks: int, rng: np.random.Generator) -> BoolArray:
    """Block after block. Each has random offsets of its own, so that every single twirl is uniformly random."""
    pattern = np.bitwise_count(np.arange(block, dtype=np.uint16)[:, np.newaxis] & code.astype(np.uint16)) & 1
    offsets = rng.integers(2, size=(blocks, 1, len(code)), dtype=np.bool_)
    return np.asarray((offsets ^ pattern.astype(bool)).reshape(blocks * block, len(code)))


def paired_half_turns(twirler: Twirler, code: IntArray, pairs: int, rng: np.random.Generator) -> BoolArray:
    """Pairs that end in the frames of a block of two, and so flip each outcome once, but are independent before that.

    A block of two alone would give many errors the same sign twice, and their scatter would look too small.
    """
    half_turns, active = balanced_half_turns(code, 2, pairs, rng), list(twirler.template.active_qubits)
    changes = rng.integers(2, size=(2 * len(active) + pairs, len(code)), dtype=np.bool_)
    frames = np.hstack([frame[:, active] for frame in twirler.frames(changes)])
    # Gaussian elimination leaves changes that have no effect on the last frame.
    is_left = np.ones(len(changes), bool)
    for column in frames.T:
        if len(rows := np.flatnonzero(column & is_left)):
            frames[rows[1:]] ^= frames[rows[0]]
            changes[rows[1:]] ^= changes[rows[0]]
            is_left[rows[0]] = False
    half_turns[1::2] ^= changes[is_left][:pairs]
    return half_turns


def balancing_code(template: Template, block: int) -> IntArray:
    """For the template of a `Twirler`, and a block size that is a power of two."""
    code = [0] * len(template.angles)
    x, z, last_slot = ([0] * template.num_qubits for _ in range(3))
    neighbours = defaultdict(set)
    for first, second in {gate.qubits for gate in template.gates if gate.is_entangling}:
        neighbours[first].add(second)
        neighbours[second].add(first)
    has_lever = [False] * template.num_qubits
    draw, masks = random.Random(0).random, block - 1

    def outside(avoided: set[int]) -> int:
        start = int(draw() * masks)
        for step in range(masks):
            if (mask := 1 + (start + step) % masks) not in avoided:
                return mask
        return 1 + start

    def set_z(qubit: int, mask: int) -> None:
        code[last_slot[qubit]], z[qubit] = z[qubit] ^ mask, mask

    for gate in template.gates if masks else ():
        first, last = gate.qubits[0], gate.qubits[-1]
        if gate.name == "rz":
            last_slot[first] = gate.slot
        elif gate.name == "sx":
            has_lever[first] = True
            set_z(first, x[first] ^ outside({x[first], *(x[other] for other in neighbours[first])}))
        elif gate.is_entangling:
            if gate.name == "rzz":
                # As `Twirler.steered` will change the frame.
                steered, change = last if has_lever[last] else first, x[first] ^ x[last]
                x[steered] ^= change
                z[steered] ^= change
            has_lever[first] = has_lever[last] = False
            spanned = {0, x[first], x[last], x[first] ^ x[last]}
            set_z(first, outside(spanned))
            set_z(last, outside(spanned | {mask ^ z[first] for mask in spanned}))
        step_frame(gate, x, z)
    for qubit in template.active_qubits if masks else ():
        set_z(qubit, outside({x[qubit], *(mask for other in neighbours[qubit] for mask in (z[other], x[other]))}))
    return np.array(code, dtype=np.int64)
