export { fulfilOrder } from "../rotation/certificates/fulfil.js";
export { unfinishedOrders } from "../rotation/certificates/orders.js";
