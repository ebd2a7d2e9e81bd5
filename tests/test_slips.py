"""A newcomer's slips get a message that says what to do."""

import pytest

import supplypact as sp


@pytest.fixture
def chain(tmp_path):
    return sp.load_scenario(sp.new("base-stock", tmp_path / "chain.toml")).but(contract=None)


def test_a_key_added_at_the_end_of_the_file_is_sent_to_its_top(tmp_path):
    path = sp.new("sales", tmp_path / "sales.toml")
    with pytest.raises(sp.InputError, match="--demand FILE"):
        sp.solve(path)
    path.write_text(path.read_text() + 'currency = "EUR"\n')
    with pytest.raises(sp.InputError, match=r"'currency'.*at the top"):
        sp.load_scenario(path)


def test_a_scenario_key_is_no_option_of_run(chain):
    with pytest.raises(sp.InputError, match=r"no option 'protocol'.*but"):
        sp.run(chain, protocol="vcg")


def test_a_protocol_must_return_an_agreement(chain):
    class Forgetful(sp.Negotiation):
        kind = "forgetful"

        def negotiate(self):
            self.no_deal("it forgot to return this")

    try:
        with pytest.raises(sp.InputError, match="'forgetful' ended with None"):
            sp.compare_protocols(chain, [Forgetful])
    finally:
        del Forgetful.kind  # or every later comparison would include it


def test_a_conduct_with_a_misspelt_method_is_not_silently_loyal(chain):
    class Sly(sp.Conduct):
        def cheat(self, situation):
            return True

    with pytest.warns(sp.SupplypactWarning, match="Sly.*acts as loyal"):
        chain.firms[0].but(conduct=Sly)


def test_a_result_prints_as_its_table(chain):
    evaluated = sp.evaluate(chain)
    assert str(evaluated) == str(evaluated.to_frame())


def test_a_sales_file_given_as_the_scenario_is_sent_to_its_option(tmp_path):
    (path := tmp_path / "sales.csv").write_text("month,units\n2024-01,5\n")
    with pytest.raises(sp.InputError, match=r"no scenario.*--demand"):
        sp.run(path)


def test_a_scenario_is_read_whatever_its_file_is_called(tmp_path):
    assert sp.load_scenario(sp.new("base-stock", tmp_path / "chain.csv")).game == "base-stock"


def test_coalitions_may_be_tuples():
    written = sp.share(worths={"B,C": 100, "A,B,C": 200})
    assert sp.share(worths={("B", "C"): 100, ("A", "B", "C"): 200}).to_dict() == written.to_dict()


def test_a_seed_will_do_for_a_generator(chain):
    assert sp.equilibria(sp.game(chain), 0).converged


def test_an_agent_must_return_its_order(chain):
    class Mute(sp.OperatingFirm):
        def decide(self, period, net_stock):
            super().decide(period, net_stock)

    with pytest.raises(sp.InputError, match="gave None; have it return a number"):
        sp.SupplyChain(chain, agents={chain.firms[0].name: Mute}).step()


@pytest.mark.parametrize("evened", [False, True])
def test_a_contract_is_told_the_shape_of_its_rates(chain, evened):
    class Flat(sp.Contract):
        def draft(self, brief):
            flat = sp.Transfers(brief.fractions, brief.fractions)
            return brief.with_side_payments(flat) if evened else flat

    for command in (sp.solve, sp.run):
        with pytest.raises(sp.InputError, match=r"rates of shape \(\d,\).*give \(\d, \d, \d\)"):
            command(chain.but(contract=Flat()))


def test_learning_warns_of_no_key_that_the_user_did_not_write(chain, recwarn):
    sp.learn(chain, rounds=2)
    assert not [each for each in recwarn if "information" in str(each.message)]


def test_a_sweep_into_a_table_says_that_it_writes_a_database(chain, tmp_path):
    with pytest.warns(sp.SupplypactWarning, match="will be a SQLite file"):
        sp.sweep(chain.but(sweep={"command": "evaluate", "vary": {"seed": [1]}}), tmp_path / "runs.csv", workers=1)
