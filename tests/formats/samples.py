"""Small files in the formats of other tools, each with invented numbers."""

CASE = """function mpc = triangle
% Bus 4 is isolated; generator 3 and branch 4 are out of service.
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    1 3   0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 2 -10 0 0 0 1 1 0 230 1 1.1 0.9;  % a negative load
    3 1 155 0 5 0 1 1 0 230 1 1.1 0.9;
    4 4  70 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 200 10;
    2 0 0 0 0 1 100 1 200 20;
    3 0 0 0 0 1 100 0 200  0;
];
mpc.branch = [
    1 2 0 0.05  0  0 0  0 0 0 1 -360 360;
    2 3 0 0.025 0  0 0  0 2 0 1 -360 360;
    1 3 0 0.05  0 80 0 95 0 0 1 -360 360;
    1 3 0 0.05  0 80 0  0 0 0 0 -360 360;
];
mpc.gencost = [
    2 500 0 2 10   7   0    0;
    1 300 9 2 50 1500 100 3000;
    2   0 0 3  0   1   0    0;
];
mpc.bus_name = {'a; 100%'; 'b}'; 'c'; 'd'};
"""

PYPSA = {
    "buses": "name,v_nom\nwest,200\neast,200\n",
    "snapshots": ",snapshot,objective,stores,generators\n"
    + "".join(f"{at},2030-05-01 0{at}:00:00,1,1,1\n" for at in range(3)),
    "lines": "name,bus0,bus1,x,s_nom\nlink,west,east,40,70\n",
    "loads": "name,bus,p_set\ntown,east,0\nmill,east,10\n",
    "loads-p_set": ",town\n0,40\n1,100\n2,60\n",
    "generators": "name,bus,p_nom,p_min_pu,marginal_cost,committable,start_up_cost,up_time_before\n"
    "wind,west,100,0,0,False,0,1\ngas,east,80,0.25,50,True,300,0\n",
    "generators-p_max_pu": ",wind\n0,0.6\n1,0.9\n2,0.7\n",
}


def _thermal(low, high, slope, **changes):
    points = [{"mw": power, "cost": slope * power} for power in (low, high)]
    return {
        "must_run": 0,
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": 30,
        "ramp_down_limit": 100,
        "ramp_startup_limit": high,
        "ramp_shutdown_limit": high,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "power_output_t0": 0,
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 5,
        "startup": [{"lag": 1, "cost": 100}, {"lag": 4, "cost": 200}],
        "piecewise_production": points,
        **changes,
    }


def instance():
    """In pglib-uc's format."""
    running = {
        "unit_on_t0": 1,
        "time_up_t0": 3,
        "time_down_t0": 0,
        "power_output_t0": 50,
        "ramp_up_limit": 90,
    }
    return {
        "time_periods": 2,
        "demand": [100, 130],
        "reserves": [0, 5],
        "thermal_generators": {"cheap": _thermal(20, 120, 10), "dear": _thermal(10, 100, 50, **running)},
        "renewable_generators": {"wind": {"power_output_minimum": [0, 5], "power_output_maximum": [0, 20]}},
    }
