"""Random models whose right answers are known, by code that shares nothing with smp's solver.

| Module | Job |
| --- | --- |
| `delays`, `disguises` | Laws made of phases and of ticks, and the forms in which smp gets them |
| `graphs` | Random graphs of such laws, with every form of edge |
| `chain`, `measures` | Such a graph as a Markov chain, and the chain's answers |
| `reward_laws`, `tails` | The law of a reward on that chain, and the far tail of a passage |
| `setting`, `questions` | Random starts and questions, each with its right value |
| `reward_questions`, `tail_questions` | More of those questions |
| `formulas` | Models with closed forms, for other laws and for times off any grid |
| `varying` | Models whose rates vary with time, by an ODE solver or one integral |
| `judging` | Putting the questions to smp, and the verdict on each answer |
"""
