import gridgossip

simulation = gridgossip.Simulation("consensus-ring", params={"method": "metropolis", "rounds": 300})
simulation.step()
agent = simulation.agents["1"]
print([message.sender for message in agent.inbox], agent.neighbours, f"{agent.estimate:.6f}")
simulation.cut("0-1")
simulation.run_until("500ms")
simulation.restore()
print(simulation.rounds, simulation.time, simulation.done, f"{agent.estimate:.6f}")
result = simulation.run()
result.save("run", figures=[])
saved = gridgossip.Result.load("run")
print(saved.status, saved.rounds, saved.messages["sent"], saved.faults, list(saved.figures))
print(len(saved.plot("error").axes), isinstance(saved, gridgossip.Result))

watched = gridgossip.run("ieee30-lossless", observer="G2")
print(watched.status, watched.privacy["recovered"], f"{watched.solution['price']:.5f}")
