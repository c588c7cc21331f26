"""Users' links to single cells. A cell's number is its macro's, or the number of macros plus its pico's."""

import numpy as np
from scipy.sparse import csr_array

from dc_gym.compiled.jit import kernel
from dc_gym.instance import Instance


def cell_rates(instance: Instance) -> csr_array:
    """(users, cells): the positive peak rates of the cells in each user's tuples."""
    tables = instance.tuple_pico, instance.tuple_macro_rate, instance.tuple_pico_rate, instance.parent
    shape = instance.n_users, instance.n_macros + instance.n_picos
    return csr_array(_list_links(*tables, instance.n_macros), shape=shape)


def picos_of_cells(instance: Instance, cells: np.ndarray) -> np.ndarray:
    """Each user's pico. As in OSPA, a user on a macro takes its strongest candidate pico of that macro."""
    # Under connectivity="single" only the placeholder's tuple reaches the macro.
    reaches = (instance.parent[instance.tuple_pico] == cells[:, None]) & (instance.tuple_macro_rate > 0)
    # Slots fall in total rate, so the first that reaches the macro has its strongest pico.
    beside_macro = instance.tuple_pico[np.arange(instance.n_users), reaches.argmax(axis=1)]
    return np.select([cells < 0, cells < instance.n_macros], [-1, beside_macro], cells - instance.n_macros)


@kernel
def _list_links(
    tuple_pico: np.ndarray, macro_rate: np.ndarray, pico_rate: np.ndarray, parent: np.ndarray, n_macros: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rates, cells and row starts of a sparse matrix that lists each of a user's macros once."""
    users, slots = tuple_pico.shape
    rates, cells = np.empty(2 * users * slots), np.empty(2 * users * slots, np.int64)
    first, listed_for = np.zeros(users + 1, np.int64), np.full(n_macros, -1)
    count = 0
    for user in range(users):
        for slot in range(slots):
            pico = tuple_pico[user, slot]
            if macro_rate[user, slot] > 0 and listed_for[parent[pico]] != user:
                listed_for[parent[pico]] = user
                rates[count], cells[count] = macro_rate[user, slot], parent[pico]
                count += 1
            if pico_rate[user, slot] > 0:
                rates[count], cells[count] = pico_rate[user, slot], n_macros + pico
                count += 1
        first[user + 1] = count
    return rates[:count], cells[:count], first
