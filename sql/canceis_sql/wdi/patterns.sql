-- Which of a level's keys the waiting recipients know. Those who know more go first.
SELECT known
FROM (SELECT DISTINCT CAST([{known}] AS BOOLEAN[]) AS known FROM _waiting)
ORDER BY len(list_filter(known, lambda has: has)) DESC, known DESC
