"""The Gymnasium environments. Importing this registers their ids."""

from dc_gym.envs.ids import IDS

ID_OF_OBJECTIVE = {each.objective: each.name for each in IDS.values()}
