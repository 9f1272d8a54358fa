import numpy as np

from models.view_inputs import RICH_INPUTS, SCHEMES
from probe.lab.stereo.network import fit_view_networks


def test_each_schemes_network_takes_raw_inputs_and_keeps_a_scene_inputs_whole_slope():
    chance = np.random.default_rng(0)
    inputs = chance.normal(30, 5, (1200, len(RICH_INPUTS)))
    inputs[:, 2:-1] = 30
    schemes = np.arange(len(inputs)) % len(SCHEMES)
    psnr = 20 + np.abs(inputs[:, 0] - 30) + (inputs[:, -1] - 30) + 4 * schemes
    root = 0.3 + (inputs[:, 1] - 30) / 100
    truth = np.column_stack([psnr, 1 - root**3])
    networks = fit_view_networks(inputs[:800], schemes[:800], truth[:800], seed=0)
    for number, network in enumerate(networks):
        unseen = np.flatnonzero(schemes == number)[200:]
        outputs = network.activations(inputs[unseen].astype(np.float32))[-1]
        assert np.abs(outputs[:, 0] - psnr[unseen]).mean() < 0.6
        assert np.abs(outputs[:, 1] - root[unseen]).mean() < 0.01
