"""HTTP and QUIC from Finland to Portugal over Geant2012 at 60% load, as a link fails."""

import symbiod
from examples.studies.tools import finish, mbps, panels, program, verdict
from symbiod import Coupling, Event, Host, Network, Run, Scenario, Traffic

HOME = {"attach": "PT", "rate": "20Mbps", "delay": "2ms", "buffer": "100pkt"}
SCENARIO = Scenario(
    duration="42s",
    network=Network("topozoo/Geant2012", rate="200Mbps", buffer="500pkt"),
    hosts=[Host("server", attach="FI"), Host("http", **HOME), Host("quic", **HOME)],
    traffic=[Traffic(matrix="gravity", load="60%")],
    events=[Event("22s", ["UK", "PT"], state="down")],
    runs=[
        Run("http", program("fetch", "server", file="web.py"), start="2s"),
        Run("quic", program("fetch", "server", file="quic.py"), start="2s"),
        Run("server", program("serve", file="web.py"), background=True),
        Run("server", program("serve", file="quic.py"), background=True),
    ],
    coupling=Coupling(mode="packet", pairs=[("server", "http"), ("server", "quic")]),
)


def main() -> None:
    summary, rows = symbiod.run(SCENARIO), []
    [axes] = panels("seconds", "goodput, Mbit/s")
    for command, name in enumerate(("HTTP", "QUIC")):
        rates = mbps(summary, command)
        axes.plot(rates, label=name)
        rows.append(
            (name, rates[7:22].mean(), rates[22:24].mean(), rates[27:41].mean(), verdict(summary))
        )
    axes.axvline(21.5, color="0.5", lw=1, label="UK – PT fails")
    finish("geant", axes, ("Mbit/s", "before", "the next 2 s", "later", "verdict"), *rows)


if __name__ == "__main__":
    main()
