"""The shortest file gives the right ensemble, or is refused where it can mean two things."""

from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Spins, fermions, filled, hopping
from jobs import changed, command_line, simulate, unsaved_output, unsaved_results
from marks import slow

from tenpy_lanczos import InputError, compute_spectrum, load

Z = np.linspace(-3, 4, 71) + 0.2j


def short(L, opname="Sp", start=("up", "down"), model="SpinModel", states=None, **model_params):
    return {
        "model_class": model,
        "model_params": {"lattice": "Chain", "L": L} | model_params,
        "initial_state_params": {"method": "mps_product_state", "product_state": (list(start) * L)[:L]},
        "operator": {"opname": opname, "mps_idx": 0},
        "krylov_params": {"N_steps": 20, "refits": 0},
        "ground_state_params": states or {},
        "output_filename": "out.h5",
    }


def green(H, A, temperature=1e-6, inside=None):
    """The mean over the states ``inside``. At the default temperature those are the ground states."""
    H, inside = H.toarray(), np.ones(H.shape[0], bool) if inside is None else inside
    (energies, members), (levels, states) = np.linalg.eigh(H[np.ix_(inside, inside)]), np.linalg.eigh(H)
    p = np.exp(-(energies - energies[0]) / temperature)
    weight = np.abs(states.conj().T @ A.toarray()[:, inside] @ members) ** 2 * p / p.sum()
    return np.sum(weight / (Z[:, None, None] - (levels[:, None] - energies)), axis=(1, 2))


def assert_green(output, exact, within=1e-6):
    assert np.abs(output.spectra[0].green(Z) - exact).max() < within * np.abs(exact).max()
    assert not output.spectra[0].warnings


def hubbard(L, U, mu=0.0):
    c = fermions(2 * L)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, j + 2, 1.0) for j in range(2 * L - 2)]) - mu * sum(n)
    return c, H + U * sum(n[2 * j] @ n[2 * j + 1] for j in range(L))


@pytest.mark.parametrize(
    ("L", "ring", "more", "count"),
    [
        (5, True, {}, 4),
        slow(5, False, {}, 2),
        slow(3, False, {"S": 1.5, "start": ("0.5", "-0.5")}, 2),
        slow(5, False, {"Jx": 0.6}, 2),
        slow(5, False, {"conserve": "None"}, 2),
    ],
)
def test_kramers_partners_and_other_degenerate_states_count(L, ring, more, count):
    s = Spins(L, more.get("S", 0.5))
    H = s.chain(ring) + (more.get("Jx", 1) - 1) * sum(s.x[j] @ s.x[j + 1] for j in range(L - 1))
    output = unsaved_output(short(L, bc_x="periodic" if ring else "open", **more))
    assert len(output.ground_states) == count
    assert_green(output, green(H, s.p[0], inside=np.abs(sum(s.z).diagonal()) < 1 if "S" in more else None))


@pytest.mark.parametrize(
    "parameters",
    [
        short(3, "Cdu", model="FermiHubbardModel", U=3.0),
        slow(short(3, "Cdu", model="FermiHubbardModel", U=3.0, cons_Sz="parity")),
        slow(
            changed(
                short(3, "Cd", model="FermiHubbardModel2", U=3.0),
                {"initial_state_params.product_state": ["full", "empty", "empty", "full", "full", "empty"]},
            )
        ),
    ],
)
def test_an_odd_number_of_electrons_keeps_its_filling_and_takes_both_spins(parameters):
    c, H = hubbard(3, 3.0)
    output = unsaved_output(changed(parameters, {"krylov_params.check": False}))
    assert_green(output, green(H, c[0].T, inside=filled(c, 3)))
    assert output.charges[0] * len(parameters["initial_state_params"]["product_state"]) == pytest.approx(3)


@pytest.mark.parametrize(
    ("more", "Sz"),
    [
        ({"start": ("up", "up", "down")}, 1),
        slow({"start": ("up",)}, 3),
        ({"hz": 0.2}, 0),
        slow({"hz": 5.0, "start": ("up",)}, 3),
    ],
)
def test_a_magnetization_that_no_field_contradicts_is_kept(more, Sz):
    s, output = Spins(6), unsaved_output(short(6, "Sm", **more))
    assert_green(output, green(s.chain() - more.get("hz", 0) * sum(s.z), s.m[0], inside=s.sector(Sz)))
    assert output.charges == pytest.approx([2 * Sz / 6])


@pytest.mark.parametrize(
    "parameters",
    [
        short(5, hz=-0.01),
        slow(short(6, hz=[1.0, 3.0])),
        slow(short(8, start=("down",), Jx=-1.0, Jy=-1.0, Jz=-3.0, hz=0.01)),
    ],
)
def test_a_field_that_lowers_another_sz_is_refused(parameters):
    with pytest.raises(InputError, match="sectors: fixed.*sectors: search"):
        unsaved_output(parameters)


@pytest.mark.parametrize("way", ["search", slow("fixed"), slow("another start")])
def test_every_way_on_from_a_refusal_takes_the_same_output(way, capsys):
    parameters, s = short(6, hz=1.0), Spins(6)
    assert command_line(parameters) == 2 == command_line(parameters)
    change = {"ground_state_params.sectors": way}
    if way == "another start":
        change = {"initial_state_params.product_state": ["up", "up", "down"] * 2}
    capsys.readouterr()
    assert command_line(changed(parameters, change)) == 0 and not Path("out_1.h5").exists()
    assert ("DMRG sweep" in capsys.readouterr().out) == (way == "another start")
    inside = s.sector(0) if way == "fixed" else None
    assert_green(load("out.h5"), green(s.chain() - sum(s.z), s.p[0], inside=inside))


@pytest.mark.parametrize(("temperature", "way"), [(0.1, "sum"), (1.0, "purification"), slow(1e-9, "sum")])
def test_a_temperature_alone_takes_all_charges_in_the_cheaper_way(temperature, way):
    s = Spins(6 if way == "sum" else 5)
    parameters = changed(
        short(s.L, hz=0.1, states={"temperature": temperature}), {"krylov_params.N_steps": 30}
    )
    output = unsaved_output(parameters)
    assert (output.spectra[0].data["thermal"], output.spectra[0].data["sectors"]) == (way, "search")
    H = s.chain() - 0.1 * sum(s.z)
    assert_green(output, green(H, s.p[0], temperature), within=5e-3)
    levels, states = np.linalg.eigh(H.toarray())
    p = np.exp(-(levels - levels[0]) / temperature)
    assert output.charges == pytest.approx(
        [2 * sum(s.z).diagonal() @ states**2 @ p / p.sum() / s.L], abs=1e-3
    )


@pytest.mark.parametrize(("thermal", "temperature"), [("purification", 0.5), slow("sum", 0.1)])
@pytest.mark.parametrize("way", ["fixed", slow("search"), slow("mu")])
def test_a_filling_that_the_temperature_would_give_up_is_refused(thermal, temperature, way, capsys):
    states = {"thermal": thermal, "temperature": temperature}
    parameters = short(2, "Cu", model="FermiHubbardModel", U=8.0, states=states)
    assert command_line(parameters) == 2
    assert "sectors: fixed" in (said := capsys.readouterr().err) and "sectors: search" in said
    change = {"model_params.mu": 4.0} if way == "mu" else {"ground_state_params.sectors": way}
    assert command_line(changed(parameters, change)) == 0 and not Path("out_1.h5").exists()
    c, H = hubbard(2, 8.0, 4.0 * (way == "mu"))
    inside = filled(c[::2], 1) & filled(c[1::2], 1) if way == "fixed" else None
    assert_green(load("out.h5"), green(H, c[0], temperature, inside), within=5e-3)


@pytest.mark.slow
def test_the_members_of_a_sum_in_a_narrow_band_are_converged():
    L, states = 20, {"temperature": 0.5, "thermal": "sum"}
    parameters = short(L, "C", ["empty"], "FermionModel", states, J=0.5, V=0.0, mu=-5.0)
    output = unsaved_output(parameters)
    levels, modes = np.linalg.eigh(5 * np.eye(L) - 0.5 * (np.eye(L, k=1) + np.eye(L, k=-1)))
    energies = [member["energy"] for member in output.ground_states[1 : L + 1]]
    np.testing.assert_allclose(energies, levels[: len(energies)], atol=1e-6)
    exact = (modes[0] ** 2 / (np.exp(levels / 0.5) + 1) / (Z[:, None] - 5 + levels)).sum(axis=1)
    assert np.abs(output.spectra[0].green(Z - 5) - exact).max() < 0.01 * np.abs(exact).max()


def test_close_levels_of_one_particle_are_told_apart():
    start, states = ["full"] + ["empty"] * 15, {"temperature": 0.05, "sectors": "fixed", "thermal": "sum"}
    parameters = short(16, "C", start, "FermionModel", states, J=0.5, V=0.0, mu=-5.0)
    output = unsaved_output(
        changed(parameters, {"krylov_params": {"N_steps": 1, "refits": 0, "check": False}})
    )
    energies = [member["energy"] for member in output.ground_states]
    assert len(energies) >= 4
    np.testing.assert_allclose(energies, 5 - np.cos(np.pi * np.arange(1, len(energies) + 1) / 17), atol=1e-7)


@pytest.mark.parametrize(("hz", "said"), [(0.0, "is degenerate"), slow(-0.1, "Sz = -0.5 reaches")])
def test_a_state_that_is_passed_in_stands_alone_with_a_warning(hz, said):
    parameters = changed(short(5, hz=hz, states={"sectors": "fixed"}), {"krylov_params.check": False})
    psi, model = unsaved_results(parameters)["psi"], tenpy.SpinModel(parameters["model_params"])
    with pytest.warns(UserWarning, match=said):
        spectrum = compute_spectrum(model, psi, parameters["operator"])
    assert spectrum.total_weight == pytest.approx(0.5 - psi.expectation_value("Sz")[0])


@pytest.mark.slow
def test_a_saved_state_gives_what_its_run_gave():
    parameters, s = short(5), Spins(5)
    simulate(parameters)
    output = unsaved_output(parameters | {"ground_state_filename": "out.h5"})
    assert_green(output, green(s.chain(), s.p[0]))


@pytest.mark.slow
def test_under_su2_a_degenerate_triplet_gives_a_warning():
    parameters = short(4, "Sz", **{f"J{a}": [0.0, 1.0, 0.0] for a in "xyz"})
    output = unsaved_output(changed(parameters, {"krylov_params.symmetry": "SU2"}))
    assert len(output.ground_states) == 1 and "singlets alone" in " ".join(output.spectra[0].warnings)


@pytest.mark.slow
def test_close_states_are_told_apart_although_converge_would_allow_a_larger_error():
    """The two lowest states of this Ising-like chain are split by less than tolerance times eta."""
    parameters = changed(
        short(14, "Sz", Jz=2.0, bc_x="periodic"), {"krylov_params": {"converge": {"eta": 3}}}
    )
    assert len(unsaved_output(parameters).ground_states) == 1


@pytest.mark.slow
@pytest.mark.parametrize("hz", [0.0, 0.1])
def test_a_run_may_stop_at_any_point_of_its_search(hz):
    parameters, s, stops = short(5, hz=hz), Spins(5), 0
    while not Path("out.h5").exists() or not load("out.h5").spectra:
        assert command_line(parameters, "-o", "run_params.max_hours", "0") == 75
        stops += 1
    assert stops > 3 and command_line(parameters) == 0
    assert_green(load("out.h5"), green(s.chain() - hz * sum(s.z), s.p[0]))


def test_a_pole_that_only_one_kramers_partner_has_found_is_not_called_resolved():
    """S+ reaches each quartet from both partners, in the ratio 3 to 1, and at different steps."""
    parameters = short(9) | {
        "operator": {"opname": "Sp", "k": "pi"},
        "krylov_params": {"converge": {"eta": 0.3}},
    }
    (spectrum,) = unsaved_output(parameters).spectra
    s = Spins(9)
    A = sum(np.sqrt(2 / 10) * np.sin(0.9 * np.pi * (j + 1)) * s.p[j] for j in range(9))
    levels, states = np.linalg.eigh(s.chain(False).toarray())
    weights = np.mean(np.abs(states.conj().T @ A @ states[:, :2]) ** 2, axis=1)
    exact = (
        np.abs(levels - levels[0] - spectrum.omega[:, None]) < 3 * spectrum.omega_error[:, None] + 1e-8
    ) @ weights
    assert np.all(np.abs(spectrum.weight - exact) < 3 * spectrum.weight_error)
    assert 5 <= spectrum.data["resolved"].sum() < len(exact)
