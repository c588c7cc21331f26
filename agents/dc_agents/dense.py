"""Layers of a network, compiled. They use one thread, and add in one order on every processor.

Arrays are float32 with the rows last, so the inner loop is long however narrow a layer is.
"""

import numpy as np

from dc_gym.compiled.jit import kernel

# This many rows of every input stay in the processor's cache while the outputs take their turns.
_BLOCK = 256
# An inner loop over fewer numbers than this spends most of its time in starting.
_SHORT = 48


@kernel
def dense(inputs: np.ndarray, weight: np.ndarray, bias: np.ndarray, rectified: bool) -> np.ndarray:
    """(inputs, rows) -> (outputs, rows), with `weight` and `bias` as `torch.nn.Linear` keeps them."""
    outputs = np.empty((len(weight), inputs.shape[1]), np.float32)
    least = np.float32(0 if rectified else -np.inf)
    for output in range(len(weight)):
        for row in range(inputs.shape[1]):
            outputs[output, row] = bias[output]
    if inputs.shape[1] < _SHORT <= len(weight):  # The transposed product has the same sums.
        outputs = _transposed(outputs)
        _add_product(outputs, _transposed(weight), _transposed(inputs), least)
        return _transposed(outputs)
    _add_product(outputs, inputs, weight, least)
    return outputs


@kernel
def _transposed(matrix: np.ndarray) -> np.ndarray:
    turned = np.empty((matrix.shape[1], len(matrix)), np.float32)
    for column in range(len(turned)):
        for row in range(len(matrix)):
            turned[column, row] = matrix[row, column]
    return turned


@kernel(allocates=False)
def _add_product(outputs: np.ndarray, inputs: np.ndarray, weight: np.ndarray, least: np.float32) -> None:
    in_fours = len(inputs) // 4 * 4
    for first in range(0, inputs.shape[1], _BLOCK):
        rows = slice(first, first + _BLOCK)
        for output in range(len(weight)):
            sums, own = outputs[output][rows], weight[output]
            for at in range(0, in_fours, 4):  # Four inputs at a time save most loads and stores of the sums.
                a = inputs[at][rows]
                b = inputs[at + 1][rows]
                c = inputs[at + 2][rows]
                d = inputs[at + 3][rows]
                wa, wb, wc, wd = own[at], own[at + 1], own[at + 2], own[at + 3]
                for row in range(len(sums)):
                    sums[row] += (wa * a[row] + wb * b[row]) + (wc * c[row] + wd * d[row])
            for at in range(in_fours, len(inputs)):
                a, wa = inputs[at][rows], own[at]
                for row in range(len(sums)):
                    sums[row] += wa * a[row]
            for row in range(len(sums)):
                sums[row] = max(sums[row], least)


@kernel
def perceptron(inputs: np.ndarray, weights: np.ndarray, width: int, layers: int) -> np.ndarray:
    """(inputs, rows) -> (rows,): a linear score, plus one from `layers` hidden layers of `width`.

    `weights` is flat: the weight and then the bias of the linear score, of each hidden layer, and of their
    score. With no layers the first two are all.
    """
    direct, at = _next_layer(inputs, weights, 0, 1, False)
    if layers == 0:
        return direct[0]
    for _ in range(layers):
        inputs, at = _next_layer(inputs, weights, at, width, True)
    scores = _next_layer(inputs, weights, at, 1, False)[0][0]
    for row in range(len(scores)):
        scores[row] += direct[0, row]
    return scores


@kernel
def _next_layer(
    inputs: np.ndarray, weights: np.ndarray, at: int, outputs: int, rectified: bool
) -> tuple[np.ndarray, int]:
    end = at + outputs * len(inputs)
    weight = weights[at:end].reshape(outputs, len(inputs))
    return dense(inputs, weight, weights[end : end + outputs], rectified), end + outputs


@kernel
def sum_groups(values: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """(width, rows) -> (width, groups), where each row belongs to its `group`."""
    sums = np.zeros((len(values), n_groups), np.float32)
    for row in range(len(group)):
        for index in range(len(values)):
            sums[index, group[row]] += values[index, row]
    return sums
