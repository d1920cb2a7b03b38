import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

import kronviz

pytestmark = pytest.mark.filterwarnings("ignore")
NETS = {
    "mv_oberrhein": networks.mv_oberrhein,
    "cigre hv": networks.create_cigre_network_hv,
    "cigre mv": lambda: networks.create_cigre_network_mv(with_der="all"),
    "cigre lv": networks.create_cigre_network_lv,
    "case30": networks.case30,
    "simple": networks.example_simple,
    "multivoltage": networks.example_multivoltage,
    "kerber": networks.create_kerber_landnetz_kabel_1,
}


@pytest.mark.parametrize("name", NETS)
def test_a_net_solves_as_in_pandapower(name):
    net = NETS[name]()
    flow = kronviz.power_flow(kronviz.reduce(kronviz.load(net)))
    pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-9, numba=False)
    right = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).fillna(0)
    assert np.abs([flow.voltage(str(bus)) for bus in right.index] - right).max() < 1e-6


def test_what_the_converter_would_drop_is_refused_by_name():
    net = networks.case9()
    pp.create_dcline(net, 3, 4, 10, 1, 0, 1, 1)
    pp.create_load(net, 5, 10, const_z_p_percent=50)
    with pytest.raises(kronviz.InputError, match=r"dcline 0.*voltage dependence of load 3"):
        kronviz.load(net)


def test_the_voltage_limits_are_the_nets_own_or_the_usual_ones():
    assert kronviz.load(networks.case9()).voltage_limits == (0.9, 1.1)
    assert kronviz.load(networks.example_simple()).voltage_limits == (0.95, 1.05)
