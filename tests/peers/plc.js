// A node-opcua server for the tests. Arguments: port, folder for certificates, number of namespaces before ours.
const path = require("path");
const opcua = require("node-opcua");

const [port, folder, before] = process.argv.slice(2);

(async () => {
  const manager = (name) =>
    new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: false });
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: manager("pki"),
    userCertificateManager: manager("users"),
    securityPolicies: ["None", "Basic256Sha256", "Aes256_Sha256_RsaPss"].map((name) => opcua.SecurityPolicy[name]),
    userManager: { isValidUser: (user, password) => user === "lab" && password === "s3cret-word" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 5, maxMonitoredItemsPerCall: 5 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (let n = 0; n < Number(before); n++) space.registerNamespace(`urn:other:${n}`);
  const ours = space.registerNamespace("urn:lab:plc");
  const diesel = ours.addObject({ organizedBy: space.rootFolder.objects, browseName: "Diesel" });
  const add = (name, dataType, value, more = {}) => {
    const variable = ours.addVariable({ componentOf: diesel, browseName: name, nodeId: `s=Diesel.${name}`, dataType, ...more });
    const arrayType = more.valueRank ? opcua.VariantArrayType.Array : opcua.VariantArrayType.Scalar;
    variable.setValueFromSource({ dataType, arrayType, value });
    return variable;
  };
  const power = add("P", "Float", 0, { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" });
  add("Pset", "Int16", 0).on("value_changed", ({ value }) => {
    power.setValueFromSource({ dataType: "Float", value: 0.08 * value.value }); // 80 % of tenths of a kW
  });
  add("Phases", "Double", [230, 231, 232], { valueRank: 1, arrayDimensions: [3] });
  add("Doubtful", "Double", 1).setValueFromSource({ dataType: "Double", value: 1 }, opcua.StatusCodes.UncertainLastUsableValue);
  for (let n = 0; n < 12; n++) add(`T${n}`, "UInt16", n);
  await server.start();
  console.log("ready");
})().catch((error) => {
  console.error(error);
  process.exit(1);
});
