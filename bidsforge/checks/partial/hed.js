// The official validator asks the network for each HED schema that it does not ship. It runs
// without that permission, and this answers from the files that the user has supplied.
const supplied = JSON.parse(Deno.env.get("BIDSFORGE_HED_SCHEMAS"));

globalThis.fetch = async (address) => {
  const path = supplied[String(address).split("/").pop()];
  if (!path) throw new Error("Requires net access");
  return new Response(await Deno.readTextFile(path));
};
